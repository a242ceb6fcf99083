from schedbox import Parameter
from schedbox.rate import RatePolicy, link


class Link(RatePolicy):
    parameters = (Parameter("target", "rate"),)

    def start(self, now, setup):
        print("share", setup.share, "rate", setup.rate, "from", setup.min_rate, "to", setup.max_rate)
        print("set", link.set_rate(1e30), link.set_split(0.25), link.set_target(setup.parameters["target"]))
        link.predict(4e6)
        link.set_timer(1, 4)
        link.cancel_timer(1, 4)
        link.set_timer(500_000_000, 5)
        print("probes", link.probe(2, 1000), int(link.probe(32, 1500) is None))

    def timer(self, now, timer_id):
        probes, other = link.read_counters("probe"), link.read_counters("other")
        print("timer", timer_id, "sent", probes.sent_bytes, probes.sent_packets, end=" ")
        print("dropped", probes.dropped_packets, "waiting", int(other.backlog_bytes > 0))

    def probe_result(self, now, probe):
        print("answer", probe.id, len(probe.packets), "of", probe.bytes, "at", round(probe.arrival_rate()))
