"""Stream a simulated movement and print its phase. Start `rope serve` first."""

from rope_client import Client
from rope_engine.simulate import movement

t, x, _ = movement(duration=10, rate=100)
with Client() as client, client.stream(client.create_session(tau_max=2.0).id) as stream:
    for start in range(0, len(t), 50):
        reply = stream.send(t[start : start + 50], x[start : start + 50])
        print(f"{reply.t[-1]:5.2f} s  {reply.status[-1]:9}  phase {reply.phase[-1]:.2f}")
