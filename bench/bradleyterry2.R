# Usage: Rscript bradleyterry2.R GAMES.csv RESULT.json. Writes what bench/worker.py writes.
paths <- commandArgs(TRUE)
games <- read.csv(paths[1])
if (!nzchar(system.file(package = "BradleyTerry2"))) {
  writeLines('{"failure": "absent"}', paths[2])
  quit()
}

# Merits, then their standard errors against the mean.
merits <- function() {
  names <- sort(unique(c(games$winner, games$loser)))
  wins <- unclass(table(factor(games$winner, names), factor(games$loser, names)))
  # The package's countsToBinomial recurses once for each subject, and overflows the stack.
  met <- which(upper.tri(wins) & wins + t(wins) > 0, arr.ind = TRUE)
  pairs <- data.frame(
    player1 = factor(names[met[, 1]], names), player2 = factor(names[met[, 2]], names),
    win1 = wins[met], win2 = t(wins)[met]
  )
  fit <- BradleyTerry2::BTm(cbind(win1, win2), player1, player2, data = pairs)
  covariance <- rbind(0, cbind(0, vcov(fit)))
  variances <- diag(covariance) - 2 * rowMeans(covariance) + mean(covariance)
  list(c(0, coef(fit)), sqrt(variances))
}

report <- function(times, answer) {
  rows <- sapply(answer, function(row) paste(sprintf("%.17g", row), collapse = ","))
  writeLines(sprintf('{%s, "answer": [[%s], [%s]]}', times, rows[1], rows[2]), paths[2])
}

cold <- system.time(answer <- merits())[["elapsed"]]
report(sprintf('"cold": %f', cold), answer)
report(sprintf('"cold": %f, "warm": %f', cold, system.time(merits())[["elapsed"]]), answer)
