# Estimate a model of Canadian trips with mlogit. Arguments: a folder, and the kind of nests.
# It writes its version, its seconds and its log likelihood. The second of two runs counts.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(mlogit))
setwd(arguments[1])
long <- read.csv("canada.csv")
long$chosen <- long$chosen == 1
estimate <- function() {
  trips <- dfidx(long, idx = c("case", "alt"))
  terms <- chosen ~ freq + cost + ivt + ovt
  if (arguments[2] == "nested") {
    mlogit(terms, trips, reflevel = "car", nests = list(ground = c("car", "train"), sky = "air"), constPar = c("iv:sky" = 1))
  } else {
    mlogit(terms, trips, reflevel = "car", nests = "pcl", constPar = c("iv:air.train" = 1))
  }
}
for (run in 1:2) seconds <- system.time(found <- estimate())[["elapsed"]]
cat(format(packageVersion("mlogit")), seconds, format(as.numeric(logLik(found)), digits = 12), file = "result.txt")
