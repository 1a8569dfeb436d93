import sys

import redis

node = sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1:7400"
client = redis.Redis.from_url(f"redis://{node}")
while True:
    value, version = client.execute_command("SPIN.GET", "visits", "count")
    count = int(value or 0) + 1
    try:
        client.execute_command("SPIN.CPUT", "visits", "count", count, version)
        break
    except redis.ResponseError as error:
        if not str(error).startswith("CONFLICT"):  # Else another client got there first.
            raise
print(count)
