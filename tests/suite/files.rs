use extragrad::data::{Array, from_bytes, read};
use extragrad::nalgebra::dmatrix;

use super::*;

fn fixture(name: &str) -> extragrad::Result<Array> {
    read(project(&format!("tests/fixtures/files/{name}")))
}

/// The rows as text, with gaps, or the error.
fn shown(text: &str, name: Option<&str>) -> String {
    let rows = |matrix: DMatrix<f64>| {
        matrix.row_iter().map(|row| row.iter().map(f64::to_string).collect::<Vec<_>>().join(" ")).collect::<Vec<_>>()
    };
    from_bytes(text.as_bytes(), name)
        .and_then(|array| array.with_gaps().into_dense())
        .map_or_else(|error| error.to_string(), |matrix| rows(matrix).join("|"))
}

#[test]
fn every_binary_format_gives_the_matrix_that_was_saved() {
    let matrix = dmatrix![1.0, 0.0, -3.0; 0.0, 5.0, 0.0; 7.0, 0.0, 2.0; 0.0, -8.0, 0.0];
    let names = "half.npy big-endian.npy long.npy short.npy fortran.npy two.npz:A csr.npz csc.npz coo.npz v4.mat:A v4.mat:S v4.mat:I \
                 v6.mat:A v6.mat:S v6.mat:I v7.mat:A v7.mat:S v7.mat:I v73.mat:A v73.mat:S dense.mtx sparse.mtx table.csv.gz book.xlsx book.xlsx:Sheet:a..c";
    for name in names.split_whitespace() {
        assert_eq!(fixture(name).unwrap().into_dense().unwrap(), matrix, "{name}");
    }
    assert_eq!(fixture("stereo.wav").unwrap().into_dense().unwrap(), matrix.columns(0, 2) / 8.0);
    assert_eq!(fixture("book.xlsx:b").unwrap().into_vector().unwrap(), matrix.column(1));
    for (name, words) in [
        ("complex.npy", "complex"),
        ("two.npz", "2 arrays: A, b"),
        ("v7.mat:note", "is text"),
        ("v7.mat:B", "no variable"),
    ] {
        assert!(fixture(name).err().unwrap().to_string().contains(words), "{name}");
    }
}

#[test]
fn tables_are_read_as_people_save_them() {
    for text in [
        "1.5,-2\n3,4e1\n",
        "\u{feff}a,b\r\n1.5,-2\r\n\r\n3,40\r\n,\r\n",
        "Run 7, bench B\n\nx,y\ns,V\n1.5, -2\n3, 40",
        "rate,1000\nx,y\n1.5,-2\n3,40",
        "sep=;\nGröße;b\n1,5;\u{2212}2\n3;40\n",
        "\"1,5\",\"-2\"\n\"3\",\"40\"\n",
        "# a b\n  1.5   -2 # first\n% note\n  3.0D0  40\n",
        "1,5 -2\n3 40,0\n",
        "\t1.5\t-2\t\r\t3\t40\t\r",
        ",0,1\n0,1.5,-2\n1,3,40\n",
        "\"\",\"a\",\"b\"\n\"x\",1.5,-2\n\"y\",3,40\n",
        "%%MatrixMarket matrix array real general\n2 2\n1.5\n3\n-2\n40\n",
    ] {
        assert_eq!(shown(text, None), "1.5 -2|3 40", "{text}");
    }
    assert_eq!(shown("a;b\n1.234,5;1 000\n2;3", None), "1234.5 1000|2 3");
    assert_eq!(shown("volts\n1,5\n2,25\n", None), "1.5|2.25");
    assert_eq!(shown("when,volts\n2026-01-01 10:00,1.5\n2026-01-01 10:01,2\n", Some("Volts")), "1.5|2");
    assert_eq!(shown("%%MatrixMarket matrix coordinate integer skew-symmetric\n2 2 1\n2 1 3\n", None), "0 -3|3 0");
}

#[test]
fn a_gap_in_a_signal_is_never_dropped() {
    for text in
        ["1\n\n3\nNaN\n5\n\n", "v\r\n1\r\n\r\n3\r\n\"\"\r\n5", "1\nNA\n3\n#N/A\n5", "Run 7\n\"\"\nv\n1\n\n3\n\n5"]
    {
        assert_eq!(shown(text, None), "1|NaN|3|NaN|5", "{text}");
    }
    assert_eq!(shown("t,v\n0,\n1,2\n\n3,4\n4,\n", Some("v")), "NaN|2|NaN|4|NaN");
    assert_eq!(shown("1,,3,", None), "1 NaN 3 NaN");
}

#[test]
fn a_doubtful_table_is_refused_at_its_line() {
    for (text, words) in [
        ("1,2\n3\n5,6.5\n7,8.5", "line 2 has 1 cells"),
        ("1.5,x\n3,4\n5,6", "line 1, column 2"),
        ("1.2.3\n4\n5", "line 1"),
        ("volts\nabout 1.5\n4\n5", "line 2"),
        ("a,b\n1,2\n3\n", "line 3 has 1 cells"),
        ("1\t1,234\n2\t5,678", "thousands"),
        ("1,5;2\n3.5;4", "line 2"),
        ("1,2\n3,4+5i\n6,7", "complex"),
        ("a,b\n1,2\n3,4\nfive,6", "line 4"),
        ("> %%MatrixMarket matrix coordinate real general\n2 2 1\n1 1 1\n", "first line"),
        ("%%MatrixMarket matrix array real general\n2 1\n1,250\n3,500\n", "line 3"),
        ("just words", "no numbers"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 1\n", "promises"),
    ] {
        assert!(shown(text, None).contains(words), "{text}: {}", shown(text, None));
    }
}

#[test]
fn a_header_that_lies_and_a_file_cut_short_are_refused() {
    let header = b"\x93NUMPY\x01\x00\x46\x00{'descr': '<f8', 'fortran_order': False, 'shape': (9999999, 9999999)}\n";
    assert!(from_bytes(header, None).err().unwrap().to_string().contains("promises"));
    assert!(shown("%%MatrixMarket matrix coordinate real general\n2 99999999999 0\n", None).contains("limit"));
    for (file, name) in
        [("fortran.npy", None), ("csr.npz", None), ("stereo.wav", None), ("table.csv.gz", None), ("v7.mat", Some("S"))]
    {
        let bytes = std::fs::read(project(&format!("tests/fixtures/files/{file}"))).unwrap();
        assert!(
            (8..bytes.len().min(200))
                .all(|length| from_bytes(&bytes[..length], name).is_err() || length == bytes.len()),
            "{file}"
        );
    }
}

#[test]
fn a_guess_about_a_table_gives_its_values_and_a_warning() {
    for (text, name, values, words) in [
        ("volts\n#DIV/0!\n4\n5", None, "NaN|4|5", "#DIV/0!"),
        ("month,sales\nJan,10\nFeb,12\nTotal,22\n", Some("sales"), "10|12", "total"),
        ("Sample Rate,512\n0,0.5\n1,0.6\n", Some("2"), "0.5|0.6", "Sample Rate"),
        ("octane,900,902\n85.3,0.1,0.2\n88.1,0.3,0.4\n", Some("octane"), "85.3|88.1", "headings"),
        ("a;b\n1.234;2,5\n987;3,5\n", Some("a"), "1234|987", "thousands"),
        ("date,site,temp\n2024-01-01,A,1.5\n2024-01-02,B,2.5\n", None, "1.5|2.5", "`date`, `site`"),
        ("a b\n1 1.5 2.5\n2 3.5 4.5\n", None, "1.5 2.5|3.5 4.5", "counts the rows"),
    ] {
        assert_eq!(shown(text, name), values, "{text}");
        assert!(from_bytes(text.as_bytes(), name).unwrap().warnings().concat().contains(words), "{text}");
    }
}

#[test]
fn a_complex_array_gives_both_parts() {
    let parts = extragrad::data::read_complex(project("tests/fixtures/files/complex.npy")).unwrap();
    assert_eq!(parts.real.into_dense().unwrap(), DMatrix::zeros(4, 3));
    assert_eq!(parts.imag.unwrap().into_dense().unwrap(), fixture("fortran.npy").unwrap().into_dense().unwrap());
}

fn fixture_bytes(name: &str) -> Vec<u8> {
    std::fs::read(project(&format!("tests/fixtures/files/{name}"))).unwrap()
}

#[test]
fn pictures_are_scaled_to_one_and_refused_if_cut_short() {
    let grey = fixture("fortran.npy").unwrap().into_dense().unwrap().abs() / 15.0;
    for (name, tolerance) in [("colour.png:1", 1e-15), ("deep.tiff", 1e-15), ("grey.jpg", 0.02)] {
        assert!((fixture(name).unwrap().into_dense().unwrap() - &grey).amax() < tolerance, "{name}");
        let bytes = fixture_bytes(name.trim_end_matches(":1"));
        assert!(from_bytes(&bytes[..bytes.len() * 2 / 3], Some("1")).is_err(), "{name}");
    }
    assert_eq!(extragrad::data::read_channels(project("tests/fixtures/files/colour.png")).unwrap().len(), 3);
}

/// One channel, with a chunk of odd length before its samples.
fn sound(tag: u16, stored_bytes: u16, bits: u16, samples: &[u8]) -> Vec<u8> {
    let format = [tag, 1, 8000, 0, 8000 * stored_bytes, 0, stored_bytes, bits].map(u16::to_le_bytes).concat();
    let length = (samples.len() as u32).to_le_bytes();
    let body = [b"WAVEfmt \x10\0\0\0", &format[..], b"note\x03\0\0\0abc\0data", &length, samples].concat();
    [b"RIFF", &(body.len() as u32).to_le_bytes()[..], &body].concat()
}

#[test]
fn sounds_of_every_width_give_the_same_samples() {
    let (values, whole) =
        ([0.5, -0.25, 2_f64.powi(-19)], |value: f64, bits: i32| (value * 2_f64.powi(bits - 1)) as i32);
    for (name, bytes) in [
        ("24 at the top of 32", sound(1, 4, 24, &values.map(|x| whole(x, 32).to_le_bytes()).concat())),
        ("24 at the bottom of 32", sound(1, 4, 24, &values.map(|x| whole(x, 24).to_le_bytes()).concat())),
        ("20 in 24", sound(1, 3, 20, &values.map(|x| whole(x, 24).to_le_bytes()[..3].to_vec()).concat())),
        ("doubles", sound(3, 8, 64, &values.map(f64::to_le_bytes).concat())),
    ] {
        assert_eq!(from_bytes(&bytes, None).unwrap().into_vector().unwrap().as_slice(), values, "{name}");
    }
}

#[test]
fn quadruple_precision_is_told_from_the_long_double_of_the_same_width() {
    let header = "{'descr': '<f16', 'fortran_order': False, 'shape': (2,), }\n";
    let numbers = [0x3fff_8000_u128 << 96, 0xc001_4000 << 96].map(u128::to_le_bytes).concat();
    let bytes = [b"\x93NUMPY\x01\0", &[header.len() as u8, 0][..], header.as_bytes(), &numbers].concat();
    assert_eq!(from_bytes(&bytes, None).unwrap().into_vector().unwrap().as_slice(), [1.5, -5.0]);
}

/// Without a checksum, a changed byte may well leave a valid file, so this asks only that some changes are noticed.
#[test]
fn a_changed_byte_gives_an_array_or_an_error_and_never_a_panic() {
    let mut rng = seeded(1);
    for (name, pick) in [("v73.mat", "A"), ("v73.mat", "S"), ("stereo.wav", "1"), ("deep.tiff", "1"), ("grey.jpg", "1")]
    {
        let is_refused = |_: &usize| {
            let mut bytes = fixture_bytes(name);
            let place = rng.random_range(0..bytes.len());
            bytes[place] = rng.random();
            from_bytes(&bytes, Some(pick)).is_err()
        };
        assert!((0..300).filter(is_refused).count() > 0, "{name}");
    }
}

fn words(values: &[i32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

/// A MATLAB 5 file with a sparse 2 × 2 diagonal, whose two values are a byte each, whatever `kind` and `width` say.
fn sparse_matlab(width: i32, kind: i32, values: [u8; 2]) -> Vec<u8> {
    let element = |kind: i32, content: &[u8]| {
        let padding = vec![0; content.len().next_multiple_of(8) - content.len()];
        [&words(&[kind, content.len() as i32]), content, &padding].concat()
    };
    let flags = element(6, &words(&[5, 2]));
    let dimensions = element(5, &words(&[2, width]));
    let rows = element(5, &words(&[0, 1]));
    let starts = element(5, &words(&[0, 1, 2]));
    let variable = [flags, dimensions, element(1, b"S"), rows, starts, element(kind, &values)].concat();
    [&[b' '; 124][..], b"\0\x01IM", &element(14, &variable)].concat()
}

#[test]
fn sparse_bytes_keep_their_sign_and_logical_ones_are_not_doubles() {
    let read = |kind, values| from_bytes(&sparse_matlab(2, kind, values), None).unwrap().into_dense().unwrap();
    assert_eq!(read(1, [5, -3_i8 as u8]), dmatrix![5.0, 0.0; 0.0, -3.0]);
    assert_eq!(read(2, [5, 253]), dmatrix![5.0, 0.0; 0.0, 253.0]);
    assert_eq!(read(9, [1, 1]), DMatrix::identity(2, 2));
}

/// An archive among the fixtures, with the first `old` in one of its entries replaced.
fn changed_archive(name: &str, entry: &str, old: &[u8], new: &[u8]) -> Vec<u8> {
    use std::io::{Cursor, Read, Write};

    let mut source = zip::ZipArchive::new(Cursor::new(fixture_bytes(name))).unwrap();
    let mut changed = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for k in 0..source.len() {
        let mut file = source.by_index(k).unwrap();
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes).unwrap();
        if file.name().unwrap().ends_with(entry) {
            let at = bytes.windows(old.len()).position(|window| window == old).unwrap();
            bytes = [&bytes[..at], new, &bytes[at + old.len()..]].concat();
        }
        changed.start_file(file.name().unwrap(), zip::write::SimpleFileOptions::default()).unwrap();
        changed.write_all(&bytes).unwrap();
    }
    changed.finish().unwrap().into_inner()
}

#[test]
fn a_stated_size_that_the_contents_do_not_bear_out_is_refused() {
    let mut picture = fixture_bytes("grey.jpg");
    let frame = picture.windows(2).position(|marker| marker == [0xff, 0xc0]).unwrap();
    picture[frame + 5..frame + 9].copy_from_slice(&[9000_u16.to_be_bytes(); 2].concat());

    let mut archive = changed_archive("two.npz", "A.npy", b"(4, 3), }       ", b"(4, 30000000), }");
    let directory = archive.windows(4).position(|magic| magic == b"PK\x01\x02").unwrap();
    archive[directory + 20..directory + 28].copy_from_slice(&words(&[2_000_000_000; 2]));

    let far_cell = |place: &str| {
        let row = format!("<row><c r='{place}'><v>1</v></c></row></sheetData>");
        changed_archive("book.xlsx", "sheet1.xml", b"</sheetData>", row.as_bytes())
    };
    for (bytes, name, expected) in [
        (sparse_matlab(99_000_000, 2, [1, 1]), None, "inconsistent"),
        (changed_archive("csr.npz", "shape.npy", &words(&[4, 0]), &words(&[9, 0])), None, "inconsistent"),
        (picture, None, "promises"),
        (archive, Some("A"), "promises"),
        (far_cell("A99000000"), None, "damaged"),
        (far_cell("ZZZZZ9"), None, "damaged"),
    ] {
        let error = from_bytes(&bytes, name).err().unwrap().to_string();
        assert!(error.contains(expected), "{error}");
    }
}

/// Each would be past the limit on numbers if all its places were allocated.
#[test]
fn memory_follows_the_contents_and_not_the_outline() {
    let sparse = b"%%MatrixMarket matrix coordinate real general\n100000 100000 2\n3 2 5\n1 9 7\n";
    let column = from_bytes(sparse, Some("2")).unwrap().into_vector().unwrap();
    assert_eq!((column.len(), column[2], column.sum()), (100_000, 5.0, 5.0));

    let long = vec!["1.5"; 40_000].join(",");
    let ragged = format!("{long}\n{}{long}\n", "1.5\n".repeat(40_000));
    assert!(shown(&ragged, None).contains("line 2 has 1 cells"));
}

/// Excel saves all its 16,384 columns once a whole row has been formatted.
#[test]
fn a_wide_empty_margin_is_dropped() {
    let margin = ",".repeat(16_382);
    let text: String = (0..40).map(|k| format!("{k}.5,{}{margin}\n", k * k)).collect();
    let expected = DMatrix::from_fn(40, 2, |k, j| if j == 0 { k as f64 + 0.5 } else { (k * k) as f64 });
    assert_eq!(from_bytes(text.as_bytes(), None).unwrap().into_dense().unwrap(), expected);
}
