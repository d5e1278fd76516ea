using System.Diagnostics;
using IrsFl.Testbed.Formats;

namespace IrsFl.EndToEnd.Tests;

public sealed class AggregateTests : WarmToolTest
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
    public void Octave_gets_the_mean_weighted_by_its_sample_counts()
    {
        var shown = Octave.Run(
            Folder,
            $"""
            randn('state', 1); gradients = single(randn(3, 500) + [1; 2; 3]); sampleCounts = [100 200 700];
            save('-v7', 'round.mat', 'gradients', 'sampleCounts');
            assert(system('"{Executable}" aggregate round.mat --out mean.mat {string.Join(' ', Small)} >&2') == 0);
            got = load('mean.mat'); want = sampleCounts * gradients / 1000;
            nmseDb = 10 * log10(sumsq(got.meanGradient - want) / sumsq(want));
            printf('%s %s %d %d %d', class(got.meanGradient), mat2str(got.shares, 3), nmseDb < -25, abs(nmseDb - got.nmseDb) < 0.01, got.simulated);
            """
        );
        Assert.Equal("single [0.1;0.2;0.7] 1 1 1", shown);
    }

    [Fact]
    public void Each_node_may_bring_a_file_of_its_own_in_any_format()
    {
        Python(
            "scipy.io",
            """
            import numpy as np, scipy.io
            g = np.arange(18.).reshape(3, 2, 3) ** 2
            np.save('a.npy', g[0]); np.savez_compressed('b.npz', g[1]); scipy.io.savemat('c.mat', dict(gradient=g[2], loss=1))
            np.save('turned.npy', g[0].T); np.savez('layers.npz', w=g[0], b=g[1]); np.savez('counted.npz', w=g[0], sampleCounts=5)
            np.savez('slip.npz', gradient=g[0], sample_counts=5); np.save('complex.npy', g[0] * 1j)
            """
        );
        Outcome Aggregate(params string[] words) =>
            Run(["aggregate", .. words, "--out", "m.npz", .. Set("aggregation.scheme=ideal")]);

        Assert.Contains(
            "c.mat: ignored 'loss'",
            Aggregate("a.npy", "b.npz", "c.mat", "--sample-counts", "1,1,2").Succeeded().Errors
        );
        Python(
            "numpy",
            """
            import numpy as np
            want = np.average(np.arange(18.).reshape(3, 2, 3) ** 2, 0, [1, 1, 2])
            np.testing.assert_allclose(np.load('m.npz')['meanGradient'], want)
            """
        );
        Aggregate("layers.npz", "layers.npz", "--variable", "b").Succeeded();
        Aggregate("a.npy", "layers.npz").Failed(2, "layers.npz", "--variable from: w, b");
        Aggregate("a.npy", "turned.npy").Failed(2, "turned.npy", "3 x 2", "2 x 3");
        Aggregate("a.npy", "counted.npz").Failed(2, "in every node's file or in none");
        Aggregate("a.npy", "slip.npz").Failed(2, "Did you mean 'sampleCounts'");
        Aggregate("a.npy", "complex.npy").Failed(2, "complex.npy", "must be real");
        Aggregate("a.npy", "--sample-counts", "1,2,3").Failed(2, "3 sample counts for 2 nodes");
    }

    [Fact]
    public void A_stream_takes_each_rounds_sample_counts_after_its_gradients()
    {
        var process = Start(["aggregate", "--stream", "--counts-follow", "--out", "a", .. Set("aggregation.scheme=ideal")]);
        var (input, answers) = (process.StandardInput.BaseStream, new NpyReader(process.StandardOutput.BaseStream, ""));
        foreach (var (counts, expected) in new[] { (new[] { 1, 3 }, 7.0), (new[] { 3, 1 }, 5.0) })
        {
            NpyWriter.Write(input, [4.0, 8], 2, 1);
            NpyWriter.Write(input, NamedArray.Of("", counts));
            input.Flush();
            double[][] mean =
            [
                [],
            ];
            answers.ReadRows(answers.ReadHeader()!, mean);
            Assert.Equal([expected], mean[0]);
        }

        NpyWriter.Write(input, [4.0, 8], 2, 1);
        input.Close();
        process.WaitForExit();
        Assert.Equal((2, 2), (process.ExitCode, (int)Json("a/summary.json")["rounds"]!));
    }

    [Fact]
    public void Running_out_of_memory_ends_with_a_cause()
    {
        AtomicFile.Write(Folder["in.npy"], stream => NpyWriter.WriteAsSingles(stream, new double[1 << 23]));
        var start = Describe("aggregate", "in.npy", "in.npy", "--out", "out.npy");
        start.Environment["DOTNET_GCHeapHardLimit"] = "0x4000000";
        Subprocess.Run(start).Failed(2, "out of memory", "64 MiB");
    }

    [Fact]
    public void A_calibration_serves_alike_as_a_MAT_file_and_as_npz()
    {
        AtomicFile.Write(Folder["in.npy"], stream => NpyWriter.Write(stream, [1.0, 2, 3, 4, 5, 7], 3, 2));
        Run(["calibrate", "--out", "room.mat", .. Small]).Succeeded();
        foreach (var kind in new[] { "mat", "npz" })
        {
            Run(["aggregate", "in.npy", "--calibration", $"room.{kind}", "--out", $"{kind}.npy", .. Small]).Succeeded();
        }

        Assert.Equal(NpyReader.ReadFlat(Folder["mat.npy"]), NpyReader.ReadFlat(Folder["npz.npy"]));
        Run("plan", "room.npz", "--out", "plan.mat").Succeeded();
        Python(
            "scipy.io",
            """
            import numpy as np, scipy.io
            room, plan = scipy.io.loadmat('room.mat'), scipy.io.loadmat('plan.mat', squeeze_me=True)
            assert np.array_equal(room['cascade'], np.load('room.npz')['cascade'])
            h = room['direct'] + np.einsum('knp,pn->kn', room['cascade'], room['states'][plan['states'].astype(int)])
            unplanned = room['direct'] + room['cascade'].sum(2) * room['states'][0]
            assert abs(h).min() > abs(unplanned).min() and len(plan['pattern']) == 4
            """
        );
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
        Assert.Contains("stopped after round 1", File.ReadAllText(Folder["bad0/report.html"]));
    }

    [Fact]
    public void A_second_interrupt_ends_a_process_that_hangs()
    {
        Needs.Linux();
        Subprocess.Run("mkfifo", Folder["in.npy"]).Succeeded();
        using var process = Process.Start(Describe("aggregate", "in.npy", "--out", "out.npy"))!;
        // Opening waits for the reader, which then waits for bytes that never come.
        using var pipe = new FileStream(Folder["in.npy"], FileMode.Open, FileAccess.Write, FileShare.ReadWrite);
        // Signals that come close together count as one.
        WaitUntil(() =>
        {
            Subprocess.Run("/bin/sh", "-c", $"kill -INT {process.Id}");
            return process.WaitForExit(TimeSpan.FromSeconds(0.1));
        });
        Assert.Contains("ended by a second signal", process.StandardError.ReadToEnd());
        Assert.Equal(130, process.ExitCode);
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
