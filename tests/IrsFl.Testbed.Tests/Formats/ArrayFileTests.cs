using System.IO.Compression;
using System.Text;
using IrsFl.Testbed.Formats;

namespace IrsFl.Testbed.Tests.Formats;

public sealed class ArrayFileTests : IDisposable
{
    private readonly TempFolder _folder = new();

    public void Dispose() => _folder.Dispose();

    [Fact]
    public void Reads_what_NumPy_writes_in_every_type_order_and_version()
    {
        Subprocess.Python(
            "numpy",
            """
            import sys, numpy as np
            values = (np.arange(3 * 7000) % 2001 - 1000).reshape(3, 7000)
            for n, (kind, order, version) in enumerate((e + t, o, v) for e in '<>' for t in ('f2', 'f4', 'f8', 'i4', 'i8') for o in 'CF' for v in (1, 2, 3)):
                with open(f'{sys.argv[1]}/{n}.npy', 'wb') as file:
                    np.lib.format.write_array(file, np.array(values, kind, order=order), (version, 0))
            """,
            _folder.Root
        );
        Assert.Equal(60, Directory.GetFiles(_folder.Root).Length);
        Assert.All(Directory.GetFiles(_folder.Root), path =>
        {
            using var file = File.OpenRead(path);
            var reader = new NpyReader(file, path);
            double[][] rows = [new double[7000], new double[7000], new double[7000]];
            reader.ReadRows(reader.ReadHeader()!, rows);
            Assert.Equal(
                Enumerable.Range(0, 21000).Select(i => (i % 2001) - 1000.0).ToArray(),
                rows.SelectMany(row => row).ToArray()
            );
            Assert.Null(reader.ReadHeader());
        });
    }

    [Fact]
    public void NumPy_reads_what_is_written()
    {
        AtomicFile.Write(_folder["a.npy"], stream => NpyWriter.Write(stream, [1.0, 2, 3, 4, 5, 6.5], 2, 3));
        AtomicFile.Write(_folder["b.npy"], stream => NpyWriter.WriteAsSingles(stream, [0.25]));
        var shown = Subprocess.Python(
            "numpy",
            "import sys, numpy as np; [print(a.dtype, a.tolist()) for a in map(np.load, sys.argv[1:])]",
            _folder["a.npy"],
            _folder["b.npy"]
        );
        Assert.Equal("float64 [[1.0, 2.0, 3.0], [4.0, 5.0, 6.5]]\nfloat32 [0.25]\n", shown);
    }

    [Theory]
    [InlineData("'<f8'", "(8, 99999999999999999999)", "past the limit")]
    [InlineData("'<c16'", "(2, 2)", "of type 'c16'")]
    [InlineData("'|O'", "(2, 2)", "of type 'O'")]
    [InlineData("'<f8'", "(2, -2)", "damaged")]
    [InlineData("'<f8'", "(2, 2)", "truncated")]
    public void A_bad_header_is_refused_before_anything_is_allocated(string type, string shape, string cause)
    {
        var header = $"{{'descr': {type}, 'fortran_order': False, 'shape': {shape}, }}\n";
        var stream = new MemoryStream([.. NpyReader.Magic, 1, 0, (byte)header.Length, 0, .. Encoding.ASCII.GetBytes(header)]);
        Refusal.Says(new NpyReader(stream, "in.npy").ReadHeader, "in.npy", cause);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void An_IDX_file_reads_plain_or_gzipped_and_not_when_cut_short(bool isGzipped)
    {
        byte[] labels = [.. Enumerable.Range(0, 256).Select(i => (byte)(i * 37))];
        using (var file = File.Create(_folder["labels"]))
        using (Stream stream = isGzipped ? new GZipStream(file, CompressionLevel.Optimal) : file)
        {
            stream.Write([0, 0, 8, 1, 0, 0, 1, 0, .. labels]);
        }

        Assert.Equal(labels, IdxFile.Read(_folder["labels"], 1).Values);
        Refusal.Says(() => IdxFile.Read(_folder["labels"], 3), "not an IDX file of images");
        File.WriteAllBytes(_folder["labels"], File.ReadAllBytes(_folder["labels"])[..150]);
        Refusal.Says(() => IdxFile.Read(_folder["labels"], 1), "labels", "truncated");
    }

    [Fact]
    public void A_failed_write_leaves_the_old_file_and_nothing_else()
    {
        var path = _folder.Write("kept.txt", "old");
        Assert.Contains(
            "No space left",
            Assert
                .Throws<InvalidInputException>(() => AtomicFile.Write(path, stream =>
                    {
                        stream.Write("new"u8);
                        throw new IOException("No space left on device");
                    }))
                .Message
        );
        Assert.Equal("old", File.ReadAllText(Assert.Single(Directory.GetFiles(_folder.Root))));
    }

    [Fact]
    public void Text_in_a_CSV_stays_text() =>
        Assert.Equal(
            "'=1+1,\"a,\"\"b\"\"\",-10,,1.5\n",
            CsvTable.Format([
                ["=1+1", "a,\"b\"", "-10", double.NaN, 1.5],
            ])
        );
}
