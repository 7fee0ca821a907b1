# A tuned random-walk Metropolis chain for each sample of the thesis's cell, on log parameters.
# It starts at the mode, and its proposal is 2.38^2/3 times the inverse Hessian there. Random numbers
# are drawn ahead, and neither the tuning nor any burn-in is timed.
# Reads one sample of 30 ordered failure times a line. Prints the seconds, then each draw.
samples <- as.matrix(read.table(file("stdin")))
n <- 40; r <- 30; change <- 4; draws <- 20000
set.seed(1)

# Priors: gamma(2) for the shape, and inverse gamma(3) with scales 6 and 3.
log_posterior <- function(p, early, late, first_failures) {
  shape <- exp(p[1]); first <- exp(-p[2]); second <- exp(-p[3])
  age <- early * first + late * second
  (shape - 1) * sum(log(age)) - sum(age) - r * lgamma(shape) -
    (first_failures + 3) * p[2] - (r - first_failures + 3) * p[3] +
    (n - r) * pgamma(age[r], shape, lower.tail = FALSE, log.p = TRUE) +
    2 * p[1] - shape - 6 * first - 3 * second
}

chain <- function(start, root, early, late, first_failures) {
  steps <- root %*% matrix(rnorm(3 * draws), 3)
  bars <- log(runif(draws))
  kept <- matrix(0, 3, draws)
  here <- start
  height <- log_posterior(here, early, late, first_failures)
  for (i in seq_len(draws)) {
    there <- here + steps[, i]
    other <- log_posterior(there, early, late, first_failures)
    if (bars[i] < other - height) { here <- there; height <- other }
    kept[, i] <- here
  }
  kept
}

tuned <- lapply(seq_len(nrow(samples)), function(k) {
  time <- unname(samples[k, ])
  data <- list(early = pmin(time, change), late = pmax(time - change, 0), first_failures = sum(time <= change))
  mode <- do.call(optim, c(list(c(0.7, 1, 0.5), log_posterior, method = "BFGS", hessian = TRUE,
                                control = list(fnscale = -1)), data))
  c(list(start = mode$par, root = 2.38 / sqrt(3) * t(chol(solve(-mode$hessian)))), data)
})
invisible(lapply(tuned[1:2], function(x) do.call(chain, x)))  # let the byte-code compiler run
seconds <- system.time(chains <- lapply(tuned, function(x) do.call(chain, x)))[["elapsed"]]
cat(seconds, "\n")
write.table(t(do.call(cbind, chains)), row.names = FALSE, col.names = FALSE)
