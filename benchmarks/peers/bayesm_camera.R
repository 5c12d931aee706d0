# One chain of rhierMnlRwMixture with its default priors. Arguments: an output file, a seed, the iterations.
arguments <- commandArgs(trailingOnly = TRUE)
set.seed(as.integer(arguments[2]))
data(camera, package = "bayesm")
settings <- list(R = as.integer(arguments[3]), keep = 10, nprint = 0)
seconds <- system.time(
  out <- bayesm::rhierMnlRwMixture(Data = list(lgtdata = camera, p = 5), Prior = list(ncomp = 1), Mcmc = settings)
)[["elapsed"]]
draws <- t(sapply(out$nmix$compdraw, function(draw) {
  cov <- solve(tcrossprod(draw[[1]]$rooti))
  c(draw[[1]]$mu, sqrt(diag(cov)), cov2cor(cov)[lower.tri(cov)], seconds)
}))
write.table(draws, arguments[1], row.names = FALSE, col.names = FALSE)
