from schedbox.rate import Probe, RatePolicy, Setup, link

INTERVAL = 500_000_000


class PacketPair(RatePolicy):
    """Packet pairs with an exponential average."""

    def start(self, now: int, setup: Setup) -> None:
        self.share = setup.share
        self.prediction = setup.rate / setup.share
        link.set_timer(now, 0)

    def timer(self, now: int, timer_id: int) -> None:
        link.probe(2, 1500)
        link.set_timer(now + INTERVAL, 0)

    def probe_result(self, now: int, probe: Probe) -> None:
        if measured := probe.arrival_rate():
            self.prediction = 0.5 * measured + 0.5 * self.prediction
            link.predict(self.prediction)
            link.set_rate(self.share * self.prediction)
