# The black cherry model in JAGS: Rscript jags.R TREES.csv DRAWS MODULE OUT.csv
# Prints the seconds spent sampling, with compilation left out.
suppressMessages(library(rjags))
arguments <- commandArgs(trailingOnly = TRUE)
if (arguments[3] == "glm") load.module("glm", quiet = TRUE)
trees <- read.csv(arguments[1])
size <- trees$dbh^2 * trees$height
model <- "model {
  for (i in 1:length(ratio)) { ratio[i] ~ dnorm(b0 * inverse[i] + b1, precision) }
  b0 ~ dnorm(0, 1e-8)
  b1 ~ dnorm(0.002, 1 / 0.00006^2)
  precision ~ dgamma(1e-3, 1e-12)
}"
starts <- lapply(1:4, function(i) list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = i, precision = 1e7))
sampler <- jags.model(textConnection(model), list(ratio = trees$volume / size, inverse = 1 / size),
                      inits = starts, n.chains = 4, n.adapt = 0, quiet = TRUE)
seconds <- system.time({
  update(sampler, 500, progress.bar = "none")
  draws <- coda.samples(sampler, c("b0", "b1", "precision"), as.integer(arguments[2]), progress.bar = "none")
})[["elapsed"]]
write.csv(as.matrix(draws), arguments[4], row.names = FALSE)
cat(seconds, "\n")
