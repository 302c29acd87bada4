"""The rows of `work`, the array in which a march and its law pass a row of nodes to each other."""

SLOPES, RESPONSE = 0, 3  # each has a row for each of three axes
HAMILTONIAN, SQUARES = 6, 7

# Only the scheme of orthants has the rest.
UP, DOWN, DRIFT = 8, 11, 14  # again for three axes
FALLING = 17  # the speeds down each axis; RESPONSE then has those up each
CANDIDATES = 20  # for each of eight, a velocity and a gain
CONCAVE, HEADING = 52, 53  # a bit for each axis along which Φ is concave, or the mass goes down
NODES = 54  # that are in the batch
BATCH, POINT = 55, 63  # room for the first eight rows, at some of the nodes and at one
WORK_ROWS = 71
