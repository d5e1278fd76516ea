using System.Numerics;
using IrsFl.Testbed.Formats;

namespace IrsFl.Testbed.Tests.Formats;

public sealed class NamedArrayTests : IDisposable
{
    private static readonly double[] Ramp = [.. Enumerable.Range(0, 24).Select(i => (double)i)];
    private static readonly string[] Names = ["0F", "größe", "abc"];
    private static readonly NamedArray[] Samples =
    [
        NamedArray.Of("real", Ramp, 2, 3, 4),
        NamedArray.Of("waves", Array.ConvertAll(Ramp, value => new Complex(value, -value / 2)), 2, 3, 4),
        NamedArray.Of("counts", new[] { -3, 0, 7 }),
        NamedArray.Of("mask", [true, true, false, true, false, false], 2, 3),
        NamedArray.Of("singles", [0.25, 3]) with
        {
            IsSinglePrecision = true,
        },
        NamedArray.Of("number", 2.5),
        NamedArray.Of("none", Array.Empty<double>()),
        NamedArray.Of("note", "5 °C"),
        NamedArray.Of("names", Names),
    ];
    private readonly TempFolder _folder = new();

    public void Dispose() => _folder.Dispose();

    [Fact]
    public void NumPy_and_SciPy_read_what_is_written_and_write_what_is_read()
    {
        ArrayFile.Write(_folder["ours.npz"], Samples);
        ArrayFile.Write(_folder["ours.mat"], Samples);
        Subprocess.Python(
            "scipy.io",
            """
            import os, sys, numpy as np, scipy.io as io
            os.chdir(sys.argv[1])
            ramp = np.arange(24.).reshape(2, 3, 4)
            want = dict(real=ramp, waves=ramp * (1 - .5j), counts=np.int16([-3, 0, 7]), mask=np.array([[1, 1, 0], [1, 0, 0]], bool),
                        singles=np.float32([.25, 3]), number=2.5, none=np.zeros(0), note='5 °C', names=np.array(['0F', 'größe', 'abc']))
            for got in np.load('ours.npz'), io.loadmat('ours.mat', squeeze_me=True):
                assert all(np.array_equal(got[name], value) for name, value in want.items()), got
                assert got['singles'].dtype == np.float32
            np.savez('plain.npz', **want, other=np.array([{}]))
            np.savez_compressed('packed.npz', **want | dict(real=np.asfortranarray(ramp, '>f8'), waves=np.asfortranarray(want['waves'], 'c8')))
            io.savemat('plain.mat', want | dict(other=__import__('scipy.sparse').sparse.eye(2).tocsc()))
            io.savemat('packed.mat', dict(all=want | dict(names=want['names'].astype(object))), do_compression=True, oned_as='column')
            """,
            _folder.Root
        );
        Assert.All(["ours.npz", "ours.mat", "plain.npz", "packed.npz", "plain.mat", "packed.mat"], HoldsTheSamples);
        Refusal.Says(Variable("plain.npz", "other").AsReal, "other holds Python objects");
        Refusal.Says(Variable("plain.mat", "other").AsReal, "other is sparse");
    }

    [Fact]
    public void Octave_reads_what_is_written_and_writes_what_is_read()
    {
        ArrayFile.Write(_folder["ours.mat"], Samples);
        Octave.Run(
            _folder,
            """
            s.real = permute(reshape(0:23, 4, 3, 2), [3 2 1]); s.waves = s.real * (1 - 0.5i); s.counts = int8([-3; 0; 7]);
            s.mask = logical([1 1 0; 1 0 0]); s.singles = single([0.25; 3]); s.number = 2.5; s.none = zeros(0, 1);
            s.note = '5 °C'; s.names = {'0F'; 'größe'; 'abc'};
            got = load('ours.mat'); assert(isequal(got, s)); assert(islogical(got.mask) && isa(got.singles, 'single'));
            save('-v7', 'seven.mat', '-struct', 's'); save('-v6', 'six.mat', '-struct', 's'); save('-v7', 'struct.mat', 's');
            s.names = char(s.names); save('-v7', 'chars.mat', '-struct', 's');
            rows = {[1 2 3], [4; 5; 6]}; ragged = {1, [2 3]}; many = struct('a', {1, 2}); big = uint64(2)^63; last = 9;
            nest = struct('many', many, 'after', 4);
            save('-v7', 'odd.mat', 'rows', 'ragged', 'many', 'big', 'nest', 'last');
            save('text.mat', 'last'); save('-hdf5', 'hdf.mat', 'last'); save('-v4', 'four.mat', 'last');
            """
        );
        Assert.All(["seven.mat", "six.mat", "struct.mat", "chars.mat"], HoldsTheSamples);
        Assert.Equal([1, 2, 3, 4, 5, 6], Variable("odd.mat", "rows").AsReal("2 x 3", 2, 3));
        Assert.Equal(4, Variable("odd.mat", "nest.after").AsNumber());
        Assert.Equal(9, Variable("odd.mat", "last").AsNumber());
        Refusal.Says(Variable("odd.mat", "ragged").AsReal, "cell array");
        Assert.Equal([1, 2], Variable("odd.mat", "many.a").AsReal("a list", 2));
        Refusal.Says(Variable("odd.mat", "big").AsReal, "would be rounded");
        Assert.All(["text.mat", "hdf.mat", "four.mat"], name => Refusal.Says(() => ArrayFile.Read(_folder[name]), name, "'-v7'"));
    }

    /// <summary>SciPy's own tests hold files that MATLAB saved, on machines of both byte orders.</summary>
    [Fact]
    public void Files_saved_by_MATLAB_read_as_SciPy_reads_them()
    {
        const string Folder = "/usr/lib/python3/dist-packages/scipy/io/matlab/tests/data";
        Needs.Files("python3-scipy", Folder);
        Subprocess.Python(
            "scipy.io",
            """
            import glob, os, sys, numpy as np, scipy.io as io
            for kind in '3dmatrix complex double matrix minus multi onechar string stringarray unicode bool'.split():
                for path in glob.glob(f'{sys.argv[1]}/test{kind}_[678]*.mat'):
                    arrays = {name: value for name, value in io.loadmat(path).items() if name[0] != '_'}
                    np.savez(f'{sys.argv[2]}/{os.path.basename(path)}.npz', **arrays)
            """,
            Folder,
            _folder.Root
        );
        Assert.InRange(Directory.GetFiles(_folder.Root).Length, 30, 60);
        Assert.All(Directory.GetFiles(_folder.Root), path =>
        {
            var ours = ArrayFile.Read(Path.Combine(Folder, Path.GetFileNameWithoutExtension(path)));
            Assert.All(ArrayFile.Read(path), theirs => AssertSame(theirs, ours.Single(array => array.Name == theirs.Name)));
        });
        Refusal.Says(() => ArrayFile.Read($"{Folder}/testhdf5_7.4_GLNX86.mat"), "version 7.3", "'-v7'");
        Refusal.Says(() => ArrayFile.Read($"{Folder}/corrupted_zlib_checksum.mat"), "damaged");
        Assert.All(Directory.GetFiles(Folder, "*.mat"), path => Assert.True(ReadOrRefuse(path) is null or [_, ..], path));
    }

    [Theory]
    [InlineData("a.mat")]
    [InlineData("a.npz")]
    public void Damage_anywhere_gives_a_refusal_or_a_reading_and_takes_little_memory(string name)
    {
        ArrayFile.Write(_folder[name], Samples);
        var whole = File.ReadAllBytes(_folder[name]);
        for (var at = 0; at < whole.Length; at++)
        {
            byte[] damaged = [.. whole];
            damaged[at] ^= (byte)(at % 2 == 0 ? 0xFF : 0x07);
            var before = GC.GetAllocatedBytesForCurrentThread();
            var arrays = ReadOrRefuse(name, damaged);
            Assert.InRange(GC.GetAllocatedBytesForCurrentThread() - before, 0, 4 << 20);

            // An archive has checksums and a directory. A MAT-file has neither, but a cut leaves only whole variables.
            var survivors = name == "a.npz" ? arrays : ReadOrRefuse(name, whole[..at]);
            Assert.All(survivors ?? [], (array, index) => AssertSame(Samples[index], array));
        }

        Refusal.Says(() => ArrayFile.Read(new MemoryStream(whole[..^9]), name), name, "truncated");
    }

    [Theory]
    [InlineData(new[] { 4, 3 }, new[] { 4, 3, -1 }, new[] { 4, 3, 1 })]
    [InlineData(new[] { 4, 3 }, new[] { 4, 1, -1 }, new[] { 4, 1, 3 })]
    [InlineData(new[] { 1, 12 }, new[] { -1 }, new[] { 12 })]
    [InlineData(new[] { 1, 12 }, new[] { 12, 1 }, new[] { 12, 1 })]
    [InlineData(new[] { 4, 3 }, new[] { 3, 4 }, null)]
    [InlineData(new[] { 4, 3 }, new[] { -1 }, null)]
    [InlineData(new[] { 4, 3 }, new[] { 3, 1, -1 }, null)]
    [InlineData(new[] { 2, 2, 3 }, new[] { -1, -1 }, null)]
    public void Only_dimensions_of_length_one_may_come_and_go(int[] shape, int[] expected, int[]? understood)
    {
        var array = NamedArray.Of("h", new double[12], shape);
        if (understood is null)
        {
            Refusal.Says(() => array.ShapeAs("so", expected), $"h must be so, but it is {string.Join(" x ", shape)}");
        }
        else
        {
            Assert.Equal(understood, array.ShapeAs("so", expected));
        }
    }

    private static IReadOnlyList<NamedArray>? ReadOrRefuse(string path, byte[]? content = null)
    {
        try
        {
            return ArrayFile.Read(new MemoryStream(content ?? File.ReadAllBytes(path)), path);
        }
        catch (InvalidInputException)
        {
            return null;
        }
    }

    private static void AssertSame(NamedArray expected, NamedArray actual)
    {
        Assert.Equal(expected.Shape.Where(length => length > 1), actual.Shape.Where(length => length > 1));
        if (expected.Kind == ArrayKind.Text)
        {
            Assert.Equal(expected.Texts.Select(text => text.TrimEnd()), actual.AsTexts());
        }
        else
        {
            Assert.Equal(expected.AsComplex(), actual.AsComplex());
        }
    }

    private NamedArray Variable(string file, string name) => ArrayFile.Read(_folder[file]).Single(array => array.Name == name);

    private void HoldsTheSamples(string file)
    {
        Assert.All(Samples, sample => AssertSame(sample, Variable(file, sample.Name)));
        Assert.Equal(ArrayKind.Logical, Variable(file, "mask").Kind);
        Assert.True(Variable(file, "singles").IsSinglePrecision);
    }
}
