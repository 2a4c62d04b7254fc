<?xml version="1.0" encoding="UTF-8"?>
<!-- Made-up river gauges, visited by inspectors who have no signal on site. -->
<survey river="Wend">
  <station id="s1" name="Alder Ford" km="3">
    <reading>Gauge reads 1.42 m</reading>
    <remark>Battery low</remark>
    <alarm low="0.57" high="2.70"/>
    <history>
      <level month="March" mean="1.70" peak="2.39"/>
      <level month="June" mean="0.99" peak="1.39"/>
      <level month="September" mean="1.14" peak="1.59"/>
      <level month="December" mean="1.56" peak="2.19"/>
    </history>
  </station>
  <station id="s2" name="Birch Weir" km="10">
    <reading>Gauge reads 0.87 m</reading>
    <remark>Intake clear</remark>
    <alarm low="0.35" high="1.65"/>
    <history>
      <level month="March" mean="1.04" peak="1.46"/>
      <level month="June" mean="0.61" peak="0.85"/>
      <level month="September" mean="0.70" peak="0.97"/>
      <level month="December" mean="0.96" peak="1.34"/>
    </history>
  </station>
  <station id="s3" name="Cold Spring" km="17">
    <reading>Gauge reads 0.31 m</reading>
    <remark>Ice on the staff</remark>
    <alarm low="0.12" high="0.59"/>
    <history>
      <level month="March" mean="0.37" peak="0.52"/>
      <level month="June" mean="0.22" peak="0.30"/>
      <level month="September" mean="0.25" peak="0.35"/>
      <level month="December" mean="0.34" peak="0.48"/>
    </history>
  </station>
  <station id="s4" name="Drover's Bridge" km="24">
    <reading>Gauge reads 2.05 m</reading>
    <remark>Branches against the pier</remark>
    <alarm low="0.82" high="3.89"/>
    <history>
      <level month="March" mean="2.46" peak="3.44"/>
      <level month="June" mean="1.43" peak="2.01"/>
      <level month="September" mean="1.64" peak="2.30"/>
      <level month="December" mean="2.25" peak="3.16"/>
    </history>
  </station>
  <station id="s5" name="Eel Trap" km="31">
    <reading>Gauge reads 1.10 m</reading>
    <remark>Padlock replaced</remark>
    <alarm low="0.44" high="2.09"/>
    <history>
      <level month="March" mean="1.32" peak="1.85"/>
      <level month="June" mean="0.77" peak="1.08"/>
      <level month="September" mean="0.88" peak="1.23"/>
      <level month="December" mean="1.21" peak="1.69"/>
    </history>
  </station>
  <station id="s6" name="Fuller's Mill" km="38">
    <reading>Gauge reads 1.76 m</reading>
    <remark>Sluice half open</remark>
    <alarm low="0.70" high="3.34"/>
    <history>
      <level month="March" mean="2.11" peak="2.96"/>
      <level month="June" mean="1.23" peak="1.72"/>
      <level month="September" mean="1.41" peak="1.97"/>
      <level month="December" mean="1.94" peak="2.71"/>
    </history>
  </station>
  <station id="s7" name="Gravel Reach" km="45">
    <reading>Gauge reads 0.64 m</reading>
    <remark>Bed has shifted</remark>
    <alarm low="0.26" high="1.22"/>
    <history>
      <level month="March" mean="0.77" peak="1.08"/>
      <level month="June" mean="0.45" peak="0.63"/>
      <level month="September" mean="0.51" peak="0.72"/>
      <level month="December" mean="0.70" peak="0.99"/>
    </history>
  </station>
  <station id="s8" name="Heron Pool" km="52">
    <reading>Gauge reads 2.48 m</reading>
    <remark>Solar panel cleaned</remark>
    <alarm low="0.99" high="4.71"/>
    <history>
      <level month="March" mean="2.98" peak="4.17"/>
      <level month="June" mean="1.74" peak="2.43"/>
      <level month="September" mean="1.98" peak="2.78"/>
      <level month="December" mean="2.73" peak="3.82"/>
    </history>
  </station>
  <station id="s9" name="Iron Lock" km="59">
    <reading>Gauge reads 3.12 m</reading>
    <remark>Ladder is loose</remark>
    <alarm low="1.25" high="5.93"/>
    <history>
      <level month="March" mean="3.74" peak="5.24"/>
      <level month="June" mean="2.18" peak="3.06"/>
      <level month="September" mean="2.50" peak="3.49"/>
      <level month="December" mean="3.43" peak="4.80"/>
    </history>
  </station>
  <station id="s10" name="Juniper Bend" km="66">
    <reading>Gauge reads 0.95 m</reading>
    <remark>Bank is eroding</remark>
    <alarm low="0.38" high="1.80"/>
    <history>
      <level month="March" mean="1.14" peak="1.60"/>
      <level month="June" mean="0.66" peak="0.93"/>
      <level month="September" mean="0.76" peak="1.06"/>
      <level month="December" mean="1.04" peak="1.46"/>
    </history>
  </station>
  <station id="s11" name="Kiln Brook" km="73">
    <reading>Gauge reads 0.22 m</reading>
    <remark>Silt in the well</remark>
    <alarm low="0.09" high="0.42"/>
    <history>
      <level month="March" mean="0.26" peak="0.37"/>
      <level month="June" mean="0.15" peak="0.22"/>
      <level month="September" mean="0.18" peak="0.25"/>
      <level month="December" mean="0.24" peak="0.34"/>
    </history>
  </station>
  <station id="s12" name="Long Meadow" km="80">
    <reading>Gauge reads 1.33 m</reading>
    <remark>Cattle in the field</remark>
    <alarm low="0.53" high="2.53"/>
    <history>
      <level month="March" mean="1.60" peak="2.23"/>
      <level month="June" mean="0.93" peak="1.30"/>
      <level month="September" mean="1.06" peak="1.49"/>
      <level month="December" mean="1.46" peak="2.05"/>
    </history>
  </station>
</survey>
