# Times softImpute on the centred table in a folder, and writes the seconds and then the completed table.
suppressMessages(library(softImpute))
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
settings <- as.numeric(arguments[-1])
table <- matrix(readBin("table.bin", "double", file.size("table.bin") / 8), settings[1])
set.seed(0)
seconds <- system.time(fit <- softImpute(table, rank.max = settings[2], lambda = settings[3]))[["elapsed"]]
writeBin(c(seconds, fit$u %*% (fit$d * t(fit$v))), "found.bin")
