//! What every CAN back end does. One port plays the plant for another.

use std::process::Command;
use std::sync::Arc;

use dinrail_host::grant::can::{Backend, Frame, Ids, Masked, Port};
use dinrail_sim::Bench;
use dinrail_sim::can::frame;

use crate::{soon, unavailable, vm_hardware, wait_until};

suite!([
    every_kind_of_frame_reaches_the_others_but_not_its_sender,
    only_the_ids_asked_for_arrive,
    only_the_ids_under_a_mask_arrive,
    a_delivery_loses_nothing_that_came_before,
    an_overflow_is_counted,
    an_interface_that_is_down_is_unavailable_until_it_is_up,
] on simulated: Simulated, #[ignore = "needs the VM"] kernel: Kernel);

const BUS: &str = "suite0";
const ALL: [Ids; 2] = [
    Ids { extended: false, first: 0, last: 0x7ff },
    Ids { extended: true, first: 0, last: 0x1fff_ffff },
];

trait Rig {
    fn backend(&self) -> &dyn Backend;
    fn set_up(&self, up: bool);

    fn port(&self, ids: &[Ids]) -> Box<dyn Port> {
        self.backend().open(BUS, ids).unwrap()
    }
}

#[derive(Default)]
struct Simulated(Bench);

impl Rig for Simulated {
    fn backend(&self) -> &dyn Backend {
        &self.0
    }

    fn set_up(&self, up: bool) {
        let bus = self.0.can(BUS);
        if up { bus.health().restore() } else { bus.health().unplug() }
    }
}

struct Kernel(Arc<dyn Backend>);

fn ip_link(arguments: &[&str]) {
    assert!(Command::new("ip").arg("link").args(arguments).status().unwrap().success());
}

impl Default for Kernel {
    fn default() -> Self {
        let backend = vm_hardware().can;
        assert!(unavailable(backend.open(BUS, &ALL)).contains("no CAN interface named suite0"));
        ip_link(&["add", BUS, "type", "vcan"]);
        ip_link(&["set", BUS, "mtu", "72", "up"]);
        Self(backend)
    }
}

impl Drop for Kernel {
    fn drop(&mut self) {
        ip_link(&["delete", BUS]);
    }
}

impl Rig for Kernel {
    fn backend(&self) -> &dyn Backend {
        &*self.0
    }

    fn set_up(&self, up: bool) {
        ip_link(&["set", BUS, if up { "up" } else { "down" }]);
    }
}

/// What `port` takes, up to and with `last`.
fn take_until(port: &mut dyn Port, last: &Frame) -> Vec<Frame> {
    let mut frames = Vec::new();
    wait_until(|| {
        frames.extend(port.take().unwrap().0);
        frames.contains(last)
    });
    frames
}

fn every_kind_of_frame_reaches_the_others_but_not_its_sender(rig: &impl Rig) {
    let (mut sender, mut plant) = (rig.port(&ALL), rig.port(&ALL));
    let frames = [
        frame(0, []),
        frame(0x7ff, [1, 2, 3, 4, 5, 6, 7, 8]),
        Frame { extended: true, ..frame(0x7ff, [9]) },
        Frame { remote: true, ..frame(0x10, [0, 0]) },
        Frame { fd: true, ..frame(0x11, [1]) },
        frame(0x1fff_ffff, Vec::from_iter(0..64)),
    ];
    frames.iter().for_each(|frame| sender.send(frame, soon()).unwrap());
    assert_eq!(take_until(&mut *plant, &frames[5]), frames);
    assert_eq!(sender.take().unwrap(), (vec![], 0));
}

fn only_the_ids_asked_for_arrive(rig: &impl Rig) {
    let asked = [
        Ids { extended: false, first: 0x103, last: 0x111 },
        Ids { extended: true, first: 0x120, last: 0x120 },
    ];
    let (mut port, mut plant) = (rig.port(&asked), rig.port(&[]));
    let extended = |id| Frame { extended: true, ..frame(id, []) };
    let sent = (0xf0..0x130).map(|id| frame(id, [])).chain([0x105, 0x920, 0x120].map(extended));
    sent.for_each(|frame| plant.send(&frame, soon()).unwrap());
    let expected = (0x103..=0x111).map(|id| frame(id, [])).chain([extended(0x120)]);
    assert_eq!(take_until(&mut *port, &extended(0x120)), Vec::from_iter(expected));
}

fn only_the_ids_under_a_mask_arrive(rig: &impl Rig) {
    let masked = [
        Masked { extended: true, id: 0x00f0_0400, mask: 0x03ff_ff00 },
        Masked { extended: false, id: 0x001, mask: 0x07f },
    ];
    let (mut port, mut plant) =
        (rig.backend().open_masked(BUS, &[], &masked).unwrap(), rig.port(&[]));
    let (others, wanted) = ([0x0cf0_0500, 0x0df0_0401, 0x182], [0x181, 0x0cf0_0400, 0x18f0_04fe]);
    others.iter().chain(&wanted).for_each(|id| plant.send(&frame(*id, []), soon()).unwrap());
    let wanted = wanted.map(|id| frame(id, []));
    assert_eq!(take_until(&mut *port, &wanted[2]), wanted);
}

fn a_delivery_loses_nothing_that_came_before(rig: &impl Rig) {
    let (mut port, mut plant) = (rig.port(&ALL), rig.port(&ALL));
    let (reading, safe) = (frame(0x100, [7]), [frame(0x200, [0]), frame(0x201, [0; 12])]);
    plant.send(&reading, soon()).unwrap();
    port.deliver(&safe, soon()).unwrap();
    assert_eq!(take_until(&mut *plant, &safe[1]), safe);
    assert_eq!(take_until(&mut *port, &reading), [reading]);
}

fn an_overflow_is_counted(rig: &impl Rig) {
    let (mut port, mut plant) = (rig.port(&ALL), rig.port(&[]));
    (0..5000).for_each(|_| plant.send(&frame(1, []), soon()).unwrap());
    let (mut taken, mut lost) = (0, 0);
    wait_until(|| {
        let (frames, more) = port.take().unwrap();
        (taken, lost) = (taken + frames.len(), lost + more as usize);
        taken + lost >= 5000
    });
    assert!(taken > 0 && lost > 0 && taken + lost == 5000, "{taken} taken, {lost} lost");
    assert_eq!(port.take().unwrap(), (vec![], 0));
}

fn an_interface_that_is_down_is_unavailable_until_it_is_up(rig: &impl Rig) {
    let mut port = rig.port(&ALL);
    rig.set_up(false);
    unavailable(rig.backend().open(BUS, &ALL));
    unavailable(port.take());
    unavailable(port.send(&frame(1, []), soon()));
    rig.set_up(true);
    port.deliver(&[frame(1, [])], soon()).unwrap();
}
