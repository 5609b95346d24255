# lmerTest's tests of type III: Rscript lmer.R TABLE.tsv FORMULA RESULT.tsv
# The responses are the columns whose names begin with "y_". Each is fitted on the rows that have it.
suppressMessages(library(lmerTest))
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.delim(arguments[1], stringsAsFactors = TRUE, na.strings = "n/a")
responses <- grep("^y_", names(rows), value = TRUE)
for (name in setdiff(names(rows), responses)) {
    if (is.numeric(rows[[name]])) rows[[name]] <- rows[[name]] - mean(rows[[name]])
}

one <- function(response) {
    fit <- suppressMessages(lmer(as.formula(paste(response, "~", arguments[2])), data = rows))
    tests <- anova(fit)
    data.frame(response, term = rownames(tests), f = tests[["F value"]], df = tests$DenDF, p = tests[["Pr(>F)"]])
}
start <- Sys.time()
results <- do.call(rbind, lapply(responses, one))
cat(as.numeric(Sys.time() - start, units = "secs"), "\n")
write.table(format(results, digits = 8, trim = TRUE), arguments[3], sep = "\t", quote = FALSE, row.names = FALSE)
