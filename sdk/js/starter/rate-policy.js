// @ts-check
import { RatePolicy, link } from "./schedbox/rate.js";

const INTERVAL = 500_000_000;

export default class PacketPair extends RatePolicy {
  static summary = "Packet pairs with an exponential average";

  share = 1;
  prediction = 0;

  /** @type {RatePolicy["start"]} */
  start(now, setup) {
    this.share = setup.share;
    this.prediction = setup.rate / setup.share;
    link.setTimer(now, 0);
  }

  /** @type {RatePolicy["timer"]} */
  timer(now) {
    link.probe(2, 1500);
    link.setTimer(now + INTERVAL, 0);
  }

  /** @type {RatePolicy["probeResult"]} */
  probeResult(now, probe) {
    if (probe.arrivalRate === undefined) return;
    this.prediction = 0.5 * probe.arrivalRate + 0.5 * this.prediction;
    link.predict(this.prediction);
    link.setRate(this.share * this.prediction);
  }
}
