"""How a host knows, without the launcher, that its broker is still part of the instance.

Rank 0 publishes a beat every few seconds, and a last word when Flux is to stop. Events come down Flux's tree, so they
cease below any broker or link that has failed. Both ends run in threads, since a broker may hang.
"""
import os
import threading
import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

    from client import NO_RESPONSE, Broker

BEAT_SECONDS = 2
BEAT, LAST_WORD = b".", b"!"
TOPICS = {BEAT: "flux-start.beat", LAST_WORD: "flux-start.stop"}


def keep_connected(path: str, use: "Callable[[Broker], None]") -> None:
    def work() -> None:
        while True:
            try:
                return use(Broker(os.fsencode(path)))
            except OSError:
                time.sleep(BEAT_SECONDS)

    threading.Thread(target=work, daemon=True).start()


def publish_beats(path: str, stopping: threading.Event) -> None:
    def publish(broker: "Broker") -> None:
        while True:
            topic = TOPICS[LAST_WORD if stopping.is_set() else BEAT]
            # A response could wait behind a flood of output.
            broker.tell(b"event.publish", {"topic": topic, "flags": 0}, NO_RESPONSE)
            if topic == TOPICS[BEAT]:
                stopping.wait(BEAT_SECONDS)
            else:
                time.sleep(BEAT_SECONDS)

    keep_connected(path, publish)


def pass_on_beats(path: str, pipe: int) -> None:
    """Writes a byte for each event."""
    def listen(broker: "Broker") -> None:
        broker.tell(b"event.subscribe", {"topic": "flux-start."})
        while True:
            topic = broker.receive()[0].decode(errors="replace")
            os.write(pipe, b"".join(word for word in TOPICS if TOPICS[word] == topic))

    keep_connected(path, listen)
