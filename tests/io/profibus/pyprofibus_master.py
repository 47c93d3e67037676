"""pyprofibus as master 2 of a COOLVAC module at 8. Prints the inputs of each data exchange.

It is GPL, so it only ever runs like this: PORT CONFIGURATION OUTPUTS, in a process of its own.
"""

import sys
import time

import serial
from pyprofibus.dp import DpCfgDataElement
from pyprofibus.dp_master import DPM1, DpSlaveDesc
from pyprofibus.phy_serial import CpPhySerial

EXCHANGES = 5

port, configuration, outputs = sys.argv[1], *map(bytearray.fromhex, sys.argv[2:])
serial.PARITY_EVEN = serial.PARITY_NONE  # a pty refuses parity
master = DPM1(CpPhySerial(port), masterAddr=2)
slave = DpSlaveDesc()
slave.slaveAddr, slave.identNumber = 8, 0x1804
slave.setPrmTelegram.identNumber = slave.identNumber
slave.setPrmTelegram.da = slave.chkCfgTelegram.da = slave.slaveAddr
slave.inputSize = slave.outputSize = len(outputs)
slave.setCfgDataElements([DpCfgDataElement(identifier) for identifier in configuration])
master.addSlave(slave)
master.initialize()
for _ in range(EXCHANGES):
    while (inputs := slave.getMasterInData()) is None:
        slave.setMasterOutData(outputs)
        master.run()
        time.sleep(0.001)
    print(inputs.hex(" "))
