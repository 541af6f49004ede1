# ClusterShell's groups in YAML: a source, and then its groups.
roles:
  login: login1
  compute: "@racks:rack[1-2]"
racks:
  rack1: node[0-1]
  rack2:
    - node2
    - node3
