"""The CC2420 radio: its SPI port, its transceiver and its receive FIFO."""
