# A machine that can emulate, for hosts that cannot. docs/emulating.md has the details.
#
#   vagrant up && vagrant ssh -c /vagrant/scripts/demo
#
# No box registry is used. VirtualBox gets Ubuntu's own box, and libvirt the one that `scripts/vm --box` makes.
# CACHEBED_BOX, CACHEBED_BOX_URL and CACHEBED_BOX_SHA256 choose another Debian or Ubuntu box.
# CACHEBED_CPUS and CACHEBED_MEMORY_MB size the machine. With CACHEBED_ACCEL=tcg, libvirt does without KVM.

require "digest"

cpus = Integer(ENV.fetch("CACHEBED_CPUS", "2"))
memory_mb = Integer(ENV.fetch("CACHEBED_MEMORY_MB", "4096"))
ubuntu_box = "https://cloud-images.ubuntu.com/jammy/current/jammy-server-cloudimg-amd64-vagrant.box"
own_box = File.expand_path("cachebed.box", ENV.fetch("CACHEBED_VM", File.join(__dir__, ".vm")))

# Vagrant keeps a box under its name, and fetches it only once.
choose_box = lambda do |vm, name, url|
  chosen_url = ENV["CACHEBED_BOX_URL"]
  vm.box = ENV["CACHEBED_BOX"] || (chosen_url ? "cachebed-#{Digest::SHA256.hexdigest(chosen_url)[0, 8]}" : name)
  vm.box_url = chosen_url || url if chosen_url || !ENV["CACHEBED_BOX"]
end

Vagrant.configure("2") do |config|
  config.vm.hostname = "cachebed"
  config.vm.box_check_update = false
  choose_box.call(config.vm, "cachebed-ubuntu-22.04", ubuntu_box)
  if ENV["CACHEBED_BOX_SHA256"]
    config.vm.box_download_checksum_type = "sha256"
    config.vm.box_download_checksum = ENV["CACHEBED_BOX_SHA256"]
  end

  config.vm.provider "virtualbox" do |machine|
    machine.cpus = cpus
    machine.memory = memory_mb
  end

  config.vm.provider "libvirt" do |machine, override|
    choose_box.call(override.vm, "cachebed", own_box)
    override.vm.synced_folder ".", "/vagrant", type: "rsync", rsync__exclude: [".venv/", ".vm/", "results/"]
    if ENV["CACHEBED_ACCEL"] == "tcg"
      machine.driver = "qemu"
      machine.cpu_mode = "maximum"
    end
    machine.cpus = cpus
    machine.memory = memory_mb
  end

  # A synced folder is slow and may lack symbolic links, so the environment and the tools' caches live in
  # the home folder, unless the box has an environment already. Object stores are under TMPDIR, which must be
  # a disk: Debian 13 keeps /tmp in memory.
  config.vm.provision "shell", privileged: false, inline: <<~'SHELL'
    set -eu
    sudo tee /etc/profile.d/cachebed.sh >/dev/null <<'PROFILE'
    export CACHEBED_VENV="$HOME/.cachebed/venv"
    [ ! -d /opt/venv ] || CACHEBED_VENV=/opt/venv
    export PATH="$CACHEBED_VENV/bin:$PATH"
    export TMPDIR=/var/tmp
    # In software, QEMU 7.2 gets NumPy's AVX2 sorts wrong.
    [ "$(systemd-detect-virt)" != qemu ] || export NPY_DISABLE_CPU_FEATURES=X86_V3
    export PYTHONPYCACHEPREFIX="$HOME/.cache/python"
    export MYPY_CACHE_DIR="$HOME/.cache/mypy"
    export RUFF_CACHE_DIR="$HOME/.cache/ruff"
    export HYPOTHESIS_STORAGE_DIRECTORY="$HOME/.cache/hypothesis"
    export PYTEST_ADDOPTS="-o cache_dir=$HOME/.cache/pytest"
    PROFILE
    . /etc/profile.d/cachebed.sh
    bash /vagrant/scripts/setup
  SHELL
end
