# One chain of rhierMnlRwMixture with its default priors. Arguments: an output file, a seed, the iterations, the components.
arguments <- commandArgs(trailingOnly = TRUE)
set.seed(as.integer(arguments[2]))
data(camera, package = "bayesm")
settings <- list(R = as.integer(arguments[3]), keep = 10, nprint = 0)
prior <- list(ncomp = as.integer(arguments[4]))
seconds <- system.time(
  out <- bayesm::rhierMnlRwMixture(Data = list(lgtdata = camera, p = 5), Prior = prior, Mcmc = settings)
)[["elapsed"]]
draws <- t(sapply(seq_along(out$nmix$compdraw), function(number) {
  parts <- out$nmix$compdraw[[number]]
  shares <- as.matrix(out$nmix$probdraw)[number, ]
  average <- function(of) Reduce(`+`, Map(function(part, share) share * of(part), parts, shares))
  centre <- average(function(part) part$mu)
  cov <- average(function(part) solve(tcrossprod(part$rooti)) + tcrossprod(part$mu - centre))
  c(centre, sqrt(diag(cov)), cov2cor(cov)[lower.tri(cov)], seconds)
}))
write.table(draws, arguments[1], row.names = FALSE, col.names = FALSE)
