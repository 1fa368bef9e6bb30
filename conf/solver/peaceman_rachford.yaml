# Peaceman–Rachford splitting, reporting its running average
defaults: [douglas_rachford, _self_]
relaxation: 2.0
average: true
