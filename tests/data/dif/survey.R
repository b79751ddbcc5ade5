# Writes survey.csv, survey_factors.csv and survey_expected.csv. Run it in this folder.
library(survey)
set.seed(1)

# 12 zones of two schools with 25 pupils each. Schools differ in ability and in their DIF.
n <- 600
d <- data.frame(zone = rep(1:12, each = 50), school = rep(1:24, each = 25))
d$w <- round(runif(24, 20, 60)[d$school] * runif(n, 0.8, 1.25), 2)
d$group <- ifelse(runif(n) < 0.45, "f", "r")
ability <- rnorm(n) + rnorm(24, sd = 0.5)[d$school] - 0.4 * (d$group == "f")
items <- paste0("q", 1:6)
for (j in 1:6) {
  dif <- (d$group == "f") * (c(0.9, 0, 0, 0, 0, 0.4)[j] + rnorm(24, sd = 0.5)[d$school])
  d[[items[j]]] <- rbinom(n, if (j == 6) 3 else 1, plogis(ability - dif + (j - 3) / 4))
}
d$q2[sample(n, 30)] <- NA
write.csv(d, "survey.csv", row.names = FALSE, quote = FALSE, na = "")
d$total <- rowSums(d[items], na.rm = TRUE)

# The log of the cumulative odds ratio, which for 0/1 is the MH ratio, and the focal-weighted SMD.
estimates <- function(w, data) {
  unlist(lapply(items, function(item) {
    r <- s <- difference <- base <- 0
    for (total in unique(data$total)) {
      here <- data$total == total & !is.na(data[[item]])
      y <- data[[item]][here]
      focal <- w[here] * (data$group[here] == "f")
      reference <- w[here] * (data$group[here] == "r")
      if (sum(focal) == 0 || sum(reference) == 0) next
      for (cut in seq_len(max(data[[item]], na.rm = TRUE))) {
        r <- r + sum(reference[y >= cut]) * sum(focal[y < cut]) / sum(w[here])
        s <- s + sum(reference[y < cut]) * sum(focal[y >= cut]) / sum(w[here])
      }
      difference <- difference + sum(focal) * (weighted.mean(y, focal) - weighted.mean(y, reference))
      base <- base + sum(focal)
    }
    c(log(r / s), difference / base)
  }))
}

paired <- svydesign(~school, strata = ~zone, weights = ~w, data = d)
doubling <- sapply(1:12, function(zone) ifelse(d$zone == zone, 2 * (d$school %% 2), 1))
uneven <- svydesign(~school, strata = ~ cut(school, c(0, 2, 7, 24)), weights = ~w, data = d)
designs <- list(
  jk1 = as.svrepdesign(svydesign(~school, weights = ~w, data = d), "JK1", mse = TRUE),
  jk2 = suppressWarnings(svrepdesign(data = d, weights = ~w, repweights = doubling * d$w, type = "JK2", mse = TRUE)),
  jkn = as.svrepdesign(uneven, "JKn", mse = TRUE),
  brr = as.svrepdesign(paired, "BRR", mse = TRUE),
  fay5 = as.svrepdesign(paired, "Fay", fay.rho = 0.5, mse = TRUE),
  fay3 = as.svrepdesign(paired, "Fay", fay.rho = 0.3, mse = TRUE)
)
factors <- expected <- NULL
for (name in names(designs)) {
  by_school <- (weights(designs[[name]], "analysis") / d$w)[!duplicated(d$school), ]
  rows <- apply(signif(by_school, 13), 2, paste, collapse = " ")
  factors <- rbind(factors, data.frame(design = name, factors = rows))
  found <- withReplicates(designs[[name]], estimates)
  value <- matrix(coef(found), 2)
  se <- matrix(SE(found), 2)
  expected <- rbind(expected, data.frame(
    design = name, item = items,
    log_odds_ratio = value[1, ], log_odds_ratio_se = se[1, ], smd = value[2, ], smd_se = se[2, ]
  ))
}
write.csv(factors, "survey_factors.csv", row.names = FALSE, quote = FALSE)
write.csv(expected, "survey_expected.csv", row.names = FALSE, quote = FALSE)
