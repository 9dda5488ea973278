# Times cv.glmnet on the files in a folder, and writes the seconds and then the coefficients at lambda.min.
suppressMessages(library(glmnet))
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
numbers <- function(name) readBin(name, "double", file.size(name) / 8)
y <- numbers("y.bin")
X <- if (file.exists("X.mtx")) as(Matrix::readMM("X.mtx"), "CsparseMatrix") else matrix(numbers("X.bin"), length(y))
set.seed(0)
seconds <- system.time(fit <- cv.glmnet(X, y, family = arguments[2], nfolds = 5))[["elapsed"]]
found <- coef(fit, s = "lambda.min")
writeBin(c(seconds, unlist(lapply(if (is.list(found)) found else list(found), as.numeric), use.names = FALSE)), "found.bin")
