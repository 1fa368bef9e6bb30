# The keys of every problem that reads a table
data: null           # a file or a named set; null generates the data
columns: null        # the features to keep, by name or position
drop: null           # the features to leave out
missing: refuse      # or drop, for the rows that have a missing value
standardise: false   # centre each feature and scale it to unit variance; a sparse one is only scaled
header: null         # true or false, where it cannot be inferred
decimal: null        # point or comma, where it cannot be inferred
sheet: null          # of a workbook, by name or position; null is the first
arrays: null         # of a .mat or .npz file, such as [X,Y], where they cannot be inferred
