import sys

x, y = map(float, sys.stdin.read().split())
print("# step lift\n1 9\n2", x + y)
print("diverged" * (x > 0.6))
