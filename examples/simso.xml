<?xml version="1.0" ?>
<simulation duration="40000000" cycles_per_ms="1000000" etm="wcet">
  <sched class="simso.schedulers.RM"/>
  <caches/>
  <processors>
    <processor id="1" name="CPU"/>
  </processors>
  <tasks>
    <task id="1" name="pump" task_type="Periodic" period="5" deadline="5" WCET="1.5" instructions="0" mix="0.5" base_cpi="1.0"/>
    <task id="2" name="valve" task_type="Periodic" period="8" deadline="8" WCET="3" instructions="0" mix="0.5" base_cpi="1.0"/>
    <task id="3" name="alarm" task_type="Sporadic" list_activation_dates="9, 26" period="15" deadline="9" WCET="3" instructions="0" mix="0.5" base_cpi="1.0"/>
  </tasks>
</simulation>
