//! Gaussian elimination with partial pivoting: the plain solve that tests compare the Newton eliminations with.

/// Solves the square system whose `rows` each end with their right-hand side.
pub fn solve(mut rows: Vec<Vec<f64>>) -> Vec<f64> {
    let size = rows.len();
    for row in &mut rows {
        let largest = row[..size].iter().fold(0.0, |largest, entry| entry.abs().max(largest));
        row.iter_mut().for_each(|entry| *entry /= largest);
    }
    for column in 0..size {
        let pivot = (column..size).max_by(|&one, &other| rows[one][column].abs().total_cmp(&rows[other][column].abs()));
        rows.swap(column, pivot.unwrap_or(column));
        let pivot_row = rows[column].clone();
        for (_, row) in rows.iter_mut().enumerate().filter(|(index, _)| *index != column) {
            let factor = row[column] / pivot_row[column];
            row.iter_mut().zip(&pivot_row).for_each(|(entry, pivot)| *entry -= factor * pivot);
        }
    }
    rows.iter().enumerate().map(|(index, row)| row[size] / row[index]).collect()
}
