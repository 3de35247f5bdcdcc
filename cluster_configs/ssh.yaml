# Machines that you can reach by ssh without a password. They need not share a file system.
type: ssh
hosts: [node1, node2]
cores: 8                         # on each host
# python: ~/venv/bin/python      # default: the same path as here
# ssh: ["ssh", "-p", "2222"]
# scheduler_options: {host: my-workstation}   # how the hosts reach this machine
# job_script_prologue:
#   - . /opt/my-solver/env.sh
