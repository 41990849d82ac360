"""Colours that colour-blind readers can tell apart: the Okabe and Ito palette."""

BLUE, ORANGE, GREEN, PINK, SKY, AMBER = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#E69F00"
GREY = "#6B6B6B"
SERIES = [BLUE, ORANGE, GREEN, PINK, SKY, AMBER, "#000000"]
