import * as kernel from "./schedbox/kernel.js";
import { Scheduler, SortedTable } from "./schedbox/scheduler.js";

export default class Sorted extends Scheduler {
  static parameters = [{ name: "slip", kind: ["key", "position", "answer", "id", "start", "spare"] }];

  table = new SortedTable();
  spare = new SortedTable();

  start(now, { parameters }) {
    this.slip = parameters.slip;
    if (this.slip === "start") this.table.prepare();
  }

  taskArrival(now, job) {
    if (this.slip === "key") this.table.insert(job.id, job.dedline - now);
    if (this.slip === "position") kernel.insert(job.id, 0.5);
    if (this.slip === "id") kernel.setWakeUpPoint(now, -1);
    if (this.slip === "spare" && job.id === 1) this.spare.insert(job.id, 0);
    if (this.slip === "answer") return "reject";
    this.table.insert(job.id, job.deadline === undefined ? undefined : [job.deadline, -job.id]);
    if (job.id === 4) {
      this.table.update(0, 1);
      this.table.update(0, -1);
      this.table.reject(2);
      console.log(`holds ${this.table.size} in the order ${[...this.table].join(" ")}`);
      kernel.setWakeUpPoint(now, 0);
      kernel.setWakeUpPoint(now, 1);
    }
    if (job.id === 6) kernel.reject(6);
    if (job.id === 5) return "rejected";
  }

  taskEnd(now, jobId) {
    this.table.remove(jobId);
  }
}
