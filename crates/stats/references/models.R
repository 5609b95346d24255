# Simulates input_visits.tsv, and writes what lmerTest and R's own analysis of variance make of it to models.tsv.
# Run it in this folder: Rscript models.R
suppressMessages(library(lmerTest))
set.seed(1)
rows <- expand.grid(ses = letters[1:3], subject = letters[1:18])
number <- as.integer(rows$subject)
rows$group <- factor(ifelse(number %% 3 == 0, "b", "a"))
rows$age <- round(rnorm(18, 40, 10)[number] + as.integer(rows$ses), 1)
# From no variance between the subjects to nearly all. Sixteenths are exact in single precision.
responses <- paste0("y_", 1:5)
for (k in 1:5) rows[[responses[k]]] <- round(16 * (c(0, 0.4, 1, 3, 30)[k] * rnorm(18)[number] + rnorm(54))) / 16
rows <- rows[-c(5, 6, 12, 18, 20, 33, 41, 42, 51), ]
rows$y_3[c(4, 9)] <- NA
write.table(rows, "input_visits.tsv", sep = "\t", quote = FALSE, row.names = FALSE, na = "n/a")
rows$age <- rows$age - mean(rows$age)

results <- NULL
for (response in responses) {
    for (model in c("ses", "group * ses + age")) {
        formula <- as.formula(paste(response, "~", model, "+ (1 | subject)"))
        tests <- anova(suppressMessages(lmer(formula, data = rows)))
        results <- rbind(results, data.frame(
            errors = "intercept", model, response, term = rownames(tests), f = tests[["F value"]], df = tests$DenDF
        ))
    }
    welch <- oneway.test(rows[[response]] ~ rows$ses)
    results <- rbind(results, data.frame(
        errors = "variances", model = "ses", response, term = "ses", f = welch$statistic, df = welch$parameter[2]
    ))
}
results[c("f", "df")] <- signif(results[c("f", "df")], 8)
write.table(results, "models.tsv", sep = "\t", quote = FALSE, row.names = FALSE)
