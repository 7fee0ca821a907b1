# survival's fitting routine without its formula interface, started at the truth as we are.
# Reads a sample a line: 60 times, 60 events, 60 values of 1/(k·kelvin). Prints as optim.R does.
library(survival)
rows <- unname(as.matrix(read.table(file("stdin"))))
samples <- lapply(seq_len(nrow(rows)), function(i) {
  list(y = cbind(log(rows[i, 1:60]), rows[i, 61:120]), x = cbind(1, heat = rows[i, 121:180]))
})
control <- survreg.control()
family <- survreg.distributions$extreme

fit <- function(sample) {
  found <- survreg.fit(sample$x, sample$y, NULL, NULL, c(-10.5, 0.6, log(0.5)), control, family,
                       scale = 0, nstrat = 1, strata = 0)
  p <- found$coefficients
  c(found$loglik[2] - sum(sample$y[, 1] * sample$y[, 2]), exp(-p[3]), p[1], p[2])
}

invisible(sapply(samples[1:10], fit))
seconds <- system.time(fits <- sapply(samples, fit))[["elapsed"]]
cat(seconds, "\n")
write.table(format(t(fits), digits = 15), quote = FALSE, row.names = FALSE, col.names = FALSE)
