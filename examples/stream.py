"""Stream a simulated exercise and print each repetition's record. Start `rope serve` first."""

from rope_client import Client
from rope_engine.simulate import movement


def show(event):
    if event.type == "cycle":
        out, reach = event.turn - event.start, event.high[0] - event.low[0]
        print(f"repetition {event.cycle}: out in {out:.1f} s, range {reach:.2f}")


t, x, _ = movement(duration=12, period=2.0, shape="backforth")
with Client() as client:
    session = client.create_session(tau_max=4.0, zero="rest")
    with client.stream(session.id, on_event=show) as stream:
        for start in range(0, len(t), 50):
            reply = stream.send(t[start : start + 50], x[start : start + 50])
            print(f"{reply.t[-1]:5.2f} s  {reply.status[-1]:9}  phase {reply.phase[-1]:.2f}")
