# The thesis's method on its cell: BFGS on log parameters from the truth, vectorised over units.
# Reads one sample of 30 ordered failure times a line. Prints the seconds, then a line for each fit.
samples <- as.matrix(read.table(file("stdin")))
n <- 40; r <- 30; change <- 4

loss <- function(p, early, late, first_failures) {
  shape <- exp(p[1])
  age <- early * exp(-p[2]) + late * exp(-p[3])
  -((shape - 1) * sum(log(age)) - sum(age) - r * lgamma(shape) -
      first_failures * p[2] - (r - first_failures) * p[3] +
      (n - r) * pgamma(age[r], shape, lower.tail = FALSE, log.p = TRUE))
}

# The same with R's own density function, as most people would write it.
if (identical(commandArgs(trailingOnly = TRUE), "dgamma")) {
  loss <- function(p, early, late, first_failures) {
    shape <- exp(p[1])
    age <- early * exp(-p[2]) + late * exp(-p[3])
    -(sum(dgamma(age, shape, log = TRUE)) - first_failures * p[2] - (r - first_failures) * p[3] +
        (n - r) * pgamma(age[r], shape, lower.tail = FALSE, log.p = TRUE))
  }
}

fit <- function(time) {
  time <- unname(time)
  found <- optim(c(log(2), 1, 0.5), loss, early = pmin(time, change), late = pmax(time - change, 0),
                 first_failures = sum(time <= change), method = "BFGS")
  c(-found$value, exp(found$par))
}

invisible(suppressWarnings(apply(samples[1:10, ], 1, fit)))  # let the byte-code compiler run
seconds <- system.time(fits <- suppressWarnings(apply(samples, 1, fit)))[["elapsed"]]
cat(seconds, "\n")
write.table(format(t(fits), digits = 15), quote = FALSE, row.names = FALSE, col.names = FALSE)
