# The ISAS-Walk bags (Li, Cao, Hanebeck, KIT): a handheld UWB tag and IMU.
# It shows how to read a vendor's message type with no code, through field paths.
/**:
  ros__parameters:
    platform: handheld
    sensors: [uwb, imu]
    uwb:
      type: range
      topic: /rtls_flares
      sigma: 0.15
      items_field: ranges  # an array with one item for each anchor
      id_field: id
      range_field: range
      valid_field: ra
      valid_value: 1
      offset: [0.0, 0.0, 0.0]  # the tag is the base
      anchors:
        "7475": [0.0, 0.0, 0.0]
        "9524": [2.61, 2.67, 0.0]
        "10548": [5.52, 0.05, 1.86]
        "15155": [3.12, -2.59, 1.85]
        "20276": [5.5, 0.0, 0.0]
    imu:
      type: imu
      topic: /waveshare_sense_hat_b
      offset: [0.0, 0.0, 0.0]
