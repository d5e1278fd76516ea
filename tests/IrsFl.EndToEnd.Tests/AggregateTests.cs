using IrsFl.Testbed.Formats;

namespace IrsFl.EndToEnd.Tests;

public sealed class AggregateTests : ToolTest
{
    [Fact]
    public void A_file_of_gradients_gives_their_mean_in_its_own_precision()
    {
        Python(
            "numpy",
            "import numpy as np; np.save('in.npy', np.asfortranarray(np.random.default_rng(1).normal(0.1, 1, (5, 3001)), '>f4'))"
        );
        Run("aggregate", "in.npy", "--out", "out.npy", "--seed", "3").Succeeded();
        Assert.Equal(
            "float32 (3001,) True\n",
            Python(
                "numpy",
                """
                import numpy as np
                got, mean = np.load('out.npy'), np.load('in.npy').mean(0)
                print(got.dtype, got.shape, -50 < 10 * np.log10(((got - mean) ** 2).sum() / (mean ** 2).sum()) < -22)
                """
            )
        );
    }

    [Theory]
    [InlineData(new[] { 6 }, 0, "the shape is (6)")]
    [InlineData(new[] { 1, 3, 2 }, 0, "nodes x parameters")]
    [InlineData(new[] { 2, 3 }, 0, "2 rows, and the bench has 3 nodes")]
    [InlineData(new[] { 3, 2 }, double.NaN, "Entry 1 of the gradient of node 2 is NaN")]
    [InlineData(new[] { 3, 2 }, double.PositiveInfinity, "is Infinity")]
    public void A_bad_array_is_refused_and_the_old_output_kept(int[] shape, double last, string cause)
    {
        AtomicFile.Write(Folder["in.npy"], stream => NpyWriter.Write(stream, [1, 2, 3, 4, 5, last], shape));
        Folder.Write("out.npy", "old");
        Run(["aggregate", "in.npy", "--out", "out.npy", .. Small]).Failed(2, "in.npy", cause);
        Assert.Equal(["old"], Lines("out.npy"));
    }

    [Fact]
    public void The_Python_module_streams_rounds_and_passes_on_errors()
    {
        var shown = Python(
                "numpy",
                """
                import numpy as np, irsfl
                rng = np.random.default_rng(1)
                small = {'irs.rows': 4, 'irs.columns': 4, 'simulation.receiver_antenna_gain_db': 24.5, 'simulation.impairments': True, 'simulation.dead_elements': [1, 2]}
                with irsfl.Aggregator(settings=small, out='good') as air:
                    for length, kind in ((10, 'f8'), (300_000, 'f4'), (777, 'f8')):
                        rows = rng.standard_normal((length, 3)).astype(kind).T
                        got = air.aggregate(rows)
                        print(got.dtype, ((got - rows.mean(0)) ** 2).sum() / (rows.mean(0) ** 2).sum() < 0.01)
                for number, (settings, rows) in enumerate((({}, np.full((2, 5), np.nan)), ({}, np.ones((3, 5))), ({'simulation.silent_node': 1}, np.eye(2)), ({'sede': 1}, np.eye(2)))):
                    try:
                        with irsfl.Aggregator(settings=small | settings, out=f'bad{number}') as air:
                            air.aggregate(np.ones((2, 5)))
                            air.aggregate(rows)
                    except irsfl.IrsflError as error:
                        print(error.exit_code, error)
                """
            )
            .Split('\n');
        Assert.Equal(["float64 True", "float32 True", "float64 True"], shown[..3]);
        Assert.All(
            shown[3..7].Zip(["^2 .*array 2.*NaN", "^2 .*array 2.*has 2 nodes", "^3 .*node 1 is silent", "^2 .*'seed'"]),
            pair => Assert.Matches(pair.Second, pair.First)
        );
        Assert.Equal((3, 1), ((int)Json("good/summary.json")["rounds"]!, (int)Json("bad0/summary.json")["rounds"]!));
        Assert.True(File.Exists(Folder["good/report.html"]));
    }

    [Fact]
    public void A_stream_that_waits_for_input_still_obeys_a_signal()
    {
        Needs.Linux();
        var process = Start(["aggregate", "--stream", "--out", "a", .. Small]);
        NpyWriter.Write(process.StandardInput.BaseStream, [1.0, 2, 3, 4, 5, 6], 3, 2);
        process.StandardInput.BaseStream.Flush();
        Assert.Equal([2], new NpyReader(process.StandardOutput.BaseStream, "").ReadHeader()!.Shape);
        Assert.Equal(130, Signal(process, "TERM"));
        Assert.Equal(1, (int)Json("a/summary.json")["rounds"]!);
    }
}
