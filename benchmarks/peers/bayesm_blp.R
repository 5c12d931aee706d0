# One chain of rbayesBLP. Arguments: a folder that holds tuna.csv, a seed, the numbers of iterations and of nodes.
arguments <- commandArgs(trailingOnly = TRUE)
set.seed(as.integer(arguments[2]))
tuna <- read.csv(file.path(arguments[1], "tuna.csv"))
exogenous <- model.matrix(~ 0 + brand + display, tuna)
Z <- cbind(exogenous, tuna$wholesale_price)  # rbayesBLP also looks this name up globally
data <- list(
  X = cbind(exogenous, tuna$price), Z = Z,
  share = tuna$units / tuna$customers, J = length(unique(tuna$brand))
)
out <- bayesm::rbayesBLP(Data = data, Mcmc = list(R = as.integer(arguments[3]), H = as.integer(arguments[4]), nprint = 0))
draws <- t(rbind(out$thetabardraw, out$Sigmadraw, out$Omegadraw, out$deltadraw))
write.table(draws, file.path(arguments[1], paste0("draws", arguments[2], ".txt")), row.names = FALSE, col.names = FALSE)
