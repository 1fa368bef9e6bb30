# Peaceman–Rachford splitting, reporting its running average
# title: Peaceman–Rachford
# style: 23
# reserved: true
defaults: [douglas_rachford, _self_]
relaxation: 2.0
average: true
