# Usage: Rscript bradleyterry2.R GAMES.csv RESULT.json. Writes what bench/worker.py writes.
paths <- commandArgs(TRUE)
games <- read.csv(paths[1])
if (!nzchar(system.file(package = "BradleyTerry2"))) {
  writeLines('{"failure": "absent"}', paths[2])
  quit()
}

merits <- function() {
  names <- sort(unique(c(games$winner, games$loser)))
  wins <- unclass(table(factor(games$winner, names), factor(games$loser, names)))
  # The package's countsToBinomial recurses once for each subject, and overflows the stack.
  met <- which(upper.tri(wins) & wins + t(wins) > 0, arr.ind = TRUE)
  pairs <- data.frame(
    player1 = factor(names[met[, 1]], names), player2 = factor(names[met[, 2]], names),
    win1 = wins[met], win2 = t(wins)[met]
  )
  c(0, coef(BradleyTerry2::BTm(cbind(win1, win2), player1, player2, data = pairs)))
}

cold <- system.time(answer <- merits())[["elapsed"]]
warm <- system.time(merits())[["elapsed"]]
numbers <- paste(sprintf("%.17g", answer), collapse = ",")
writeLines(sprintf('{"cold": %f, "warm": %f, "answer": [%s]}', cold, warm, numbers), paths[2])
