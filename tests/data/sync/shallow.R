# Writes shallow.cmh and printed.tsv. A site's line is the input, so no sync file is kept.
set.seed(1)
shown <- function(x) format(x, digits = 7)
lines <- character()
halves <- 0
while (length(lines) < 300) {
  x <- array(rpois(12, c(2, 2, 1, 1) * sample(c(0.5, 1, 2), 1)), c(2, 2, 3))  # pool, allele, replicate
  if (sum(x[, 2, ]) < 2 || sum(x[, 1, ]) < sum(x[, 2, ])) next
  pools <- sprintf("%d:%d:0:0:0:0", x[, 1, ], x[, 2, ])
  for (k in 1:3) if (sum(x[, , k]) < 2) x[, 1, k] <- x[, 1, k] + 1
  deviation <- sum(apply(x, 3, function(t) det(t) / sum(t)))
  if (abs(abs(deviation) - 0.5) > 1e-9 && length(lines) %% 2) next  # every other site is at a half
  test <- mantelhaen.test(x)
  log_p <- 0 - pchisq(test$statistic, 1, lower.tail = FALSE, log.p = TRUE) / log(10)
  fields <- c("X", length(lines) + 1, "A", pools, shown(log_p), shown(test$estimate))
  lines <- c(lines, paste(fields, collapse = "\t"))
}
writeLines(lines, "shallow.cmh")

values <- c(0, 0.99999996, 9999999.6, 99999.996, outer(c(1, 1.5, 1.25, pi), 10^(-17:13)))
writeLines(sprintf("%.17g\t%s", values, sapply(values, shown)), "printed.tsv")
