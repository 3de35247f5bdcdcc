#!/bin/sh
# An analysis driver as Dakota calls it: driver.sh PARAMETERS RESULTS. It reads either format.
tr -d '{}=' < "$1" | awk '
  $1 ~ /^[A-Za-z]/ { v[$1] = $2; next }
  { v[$2] = $1 }
  END {
    w = v["w"]; t = v["t"]
    if (v["E"] <= 0) { print "fail"; exit }
    printf "%.15e stress\n", 600 * v["Y"] / (w * t^2) + 600 * v["X"] / (w^2 * t)
    printf "%.15e displacement\n", 4e6 * sqrt((v["Y"] / t^2)^2 + (v["X"] / w^2)^2) / (v["E"] * w * t)
  }' > "$2"
