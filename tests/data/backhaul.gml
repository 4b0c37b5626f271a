# A small network with the faults of real files.
graph [
  label "Sample"
  node [ id 0 label "Harbour" Latitude 53.35 Longitude -6.26 server_hz 8.0E9 ]
  node [ id 1 label "Caf&#233; Hill" Latitude 53.36 Longitude -6.24 ]
  node [ id 2 label "Depot" Latitude 53.34 Longitude -6.25 ]
  node [ id 3 label "Depot" ]
  node [ id 7 label "Island" Latitude 53.38 Longitude -6.2 ]
  edge [ source 0 target 1 LinkSpeedRaw 155000000.0 ]
  edge [ source 1 target 0 LinkSpeed "2.5" LinkSpeedUnits "G" ]
  edge [ source 1 target 2 rate_bps 34000000 ]
  edge [ source 2 target 3 LinkLabel "leased line" ]
  edge [ source 2 target 2 LinkSpeedRaw 1000000.0 ]
]
