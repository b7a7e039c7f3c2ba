"""Getting designs evaluated: pymoo's runners, executors, worker processes, time-outs and retries."""
