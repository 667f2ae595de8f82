uint8 role
uint8 id
float32 dis
float32 fp_rssi
float32 rx_rssi
