use std::collections::BTreeSet;

use proptest::prelude::*;

use crate::address::{Address, Span, Table};
use crate::plan::{Limits, merge};

/// Crowded, and at both ends of the address range.
fn spans() -> impl Strategy<Value = BTreeSet<Span>> {
    let span = (0..4_usize, prop_oneof![0..40_u16, 65_500..=65_535_u16], 1..=4_usize);
    let span = span.prop_filter_map("past the end", |(table, number, count)| {
        Span::new(Address { table: Table::ALL[table], number }, if table < 2 { 1 } else { count })
    });
    proptest::collection::btree_set(span, 0..80)
}

fn addresses(span: Span) -> impl Iterator<Item = u16> {
    span.first.number..=span.last
}

proptest! {
    #![proptest_config(super::seeded())]

    #[test]
    fn requests_cover_each_point_within_the_limits(spans in spans(), bits in 1..20_u16, registers in 4..20_u16, gap in 0..4_u16) {
        let spans: Vec<_> = spans.into_iter().collect();
        let blocks = merge(spans.iter().copied().enumerate(), Limits { bits, registers, gap });
        prop_assert!(blocks.iter().flat_map(|block| block.members.clone()).eq(0..spans.len()));

        for block in &blocks {
            let (table, members) = (block.span.first.table, &spans[block.members.clone()]);
            let most = if table.holds_bits() { bits } else { registers };
            prop_assert!(block.span.count() <= most.into());
            prop_assert!(members.iter().all(|span| span.first.table == table));

            let used: Vec<_> = members.iter().copied().flat_map(addresses).collect::<BTreeSet<_>>().into_iter().collect();
            prop_assert_eq!((used[0], used[used.len() - 1]), (block.span.first.number, block.span.last));
            prop_assert!(used.windows(2).all(|pair| pair[1] - pair[0] - 1 <= gap));

            // The next point was left out for a reason.
            if let Some(next) = spans.get(block.members.end).filter(|next| next.first.table == table) {
                let too_far = u32::from(next.first.number) > u32::from(block.span.last) + 1 + u32::from(gap);
                prop_assert!(too_far || next.last - block.span.first.number >= most);
            }
        }
    }
}
