<?xml version="1.0" ?>
<!-- $ schedbox run FILE -->
<!-- $ schedbox run FILE ++plugin fp -->
<simulation duration="2000" cycles_per_ms="100" etm="acet">
  <sched className="mine.py" overhead="5"/>
  <caches><cache name="L1"/></caches>
  <processors><processor id="1" name="slow" speed="0.5" cl_overhead="25"/></processors>
  <tasks>
    <field name="priority" type="int"/>
    <task id="1" name="read" period="10" deadline="10" WCET="3" ACET="2" priority="1" followed_by="2"/>
    <task id="2" name="write" task_type="APeriodic" period="0" deadline="4" WCET="1" ACET="5" priority="2"/>
    <task id="3" name="write" task_type="Sporadic" list_activation_dates="" period="1" deadline="0.30000000000000004" WCET="1"/>
  </tasks>
</simulation>
