import { RatePolicy, link } from "./schedbox/rate.js";

export default class Link extends RatePolicy {
  static parameters = [{ name: "target", kind: "rate" }];

  start(now, { share, rate, minRate, maxRate, parameters }) {
    console.log(`share ${share} rate ${rate} from ${minRate} to ${maxRate}`);
    console.log(`set ${link.setRate(1e30)} ${link.setSplit(0.25)} ${link.setTarget(parameters.target)}`);
    link.predict(4e6);
    link.setTimer(1, 4);
    link.cancelTimer(1, 4);
    link.setTimer(500_000_000, 5);
    console.log(`probes ${link.probe(2, 1000)} ${Number(link.probe(32, 1500) === undefined)}`);
  }

  timer(now, id) {
    const { sentBytes, sentPackets, droppedPackets } = link.readCounters("probe");
    const waiting = Number(link.readCounters("other").backlogBytes > 0);
    console.log(`timer ${id} sent ${sentBytes} ${sentPackets} dropped ${droppedPackets} waiting ${waiting}`);
  }

  probeResult(now, { id, packets, bytes, arrivalRate }) {
    console.log(`answer ${id} ${packets.length} of ${bytes} at ${Math.round(arrivalRate)}`);
  }
}
