# The keys of every problem that reads a table
# reserved: true
data: null
columns: null
drop: null
categorical: null
missing: refuse
standardise: false
header: null
decimal: null
sheet: null
arrays: null
x0: null
