# An Ansible inventory in YAML. Reading it takes ansible-inventory.
all:
  hosts:
    login1:
      ansible_host: 192.0.2.10
  children:
    web:
      hosts:
        web[01:03].example.com:
      vars:
        ansible_user: deploy
    db:
      hosts:
        db-a:
          ansible_port: 2222
