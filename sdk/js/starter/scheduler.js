// @ts-check
import { Scheduler, SortedTable } from "./schedbox/scheduler.js";

export default class Edf extends Scheduler {
  static summary = "Earliest deadline first";

  table = new SortedTable();

  /** @type {Scheduler["taskArrival"]} */
  taskArrival(now, job) {
    // The smallest key runs. A job whose key is undefined runs in the background.
    this.table.insert(job.id, job.deadline);
  }

  /** @type {Scheduler["taskEnd"]} */
  taskEnd(now, jobId) {
    this.table.remove(jobId);
  }
}
