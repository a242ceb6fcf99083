// @ts-check
import { Scheduler } from "./schedbox/scheduler.js";

export default class Edf extends Scheduler {
  static summary = "Earliest deadline first";

  /** @type {Scheduler["jobKey"]} */
  jobKey(now, job) {
    // The smallest key runs. A job whose key is undefined runs in the background.
    return job.deadline;
  }
}
