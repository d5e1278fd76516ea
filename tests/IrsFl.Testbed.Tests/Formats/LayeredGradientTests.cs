using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Runs;

namespace IrsFl.Testbed.Tests.Formats;

public sealed class LayeredGradientTests : IDisposable
{
    private readonly TempFolder _folder = new();

    public void Dispose() => _folder.Dispose();

    [Fact]
    public void NumPy_gets_the_mean_of_each_layer_under_its_name()
    {
        const string Model = """
            import numpy as np, os, sys
            os.chdir(sys.argv[1])
            def model(k): return {'fc.weight': np.float32(np.arange(6).reshape(2, 3) * k), 'fc.bias': np.array([k, -1.])}

            """;
        Subprocess.Python(
            "numpy",
            Model + "np.savez('a', **model(1), **{'fc.steps': 9}); np.savez('b', **dict(reversed(model(3).items())))",
            _folder.Root
        );
        Aggregate("mean.npz", "a.npz", "b.npz");
        var shown = Subprocess.Python(
            "numpy",
            Model
                + "want = model(2); got = np.load('mean.npz')\n"
                + "print([(name, got[name].dtype == want[name].dtype and np.array_equal(got[name], want[name])) for name in got])",
            _folder.Root
        );
        Assert.Equal("[('fc.weight', True), ('fc.bias', True)]", shown.Trim());
    }

    [Fact]
    public void Octave_gets_back_its_structs_and_cells()
    {
        const string Model = "model = @(k) struct('W', k * [1 2 3; 4 5 6], 'deep', struct('parts', {{k * ones(2), [k; 1; 2]}}));";
        Octave.Run(
            _folder,
            Model
                + "net = model(1); save('-v7', 'a.mat', 'net'); net = model(3); save('-v7', 'b.mat', 'net');"
                + "gradients = {model(1).W, model(3).W}; save('-v7', 'both.mat', 'gradients');"
                + "net = struct('W', {eye(2), eye(2)}, 'b', {[1; 2], [3; 4]}); save('-v7', 'array.mat', 'net');"
        );
        Aggregate("mean.mat", "a.mat", "b.mat");
        Aggregate("one.mat", "both.mat");
        Refusal.Says(() => Aggregate("none.mat", "array.mat", "array.mat"), "array.mat", "struct array");
        var shown = Octave.Run(
            _folder,
            Model + "printf('%d', isequal(load('mean.mat').net, model(2)), isequal(load('one.mat').meanGradient, model(2).W));"
        );
        Assert.Equal("11", shown);
    }

    [Fact]
    public void Layers_that_do_not_match_are_refused()
    {
        string Save(string file, string name, params double[] values)
        {
            ArrayFile.Write(_folder[file], [NamedArray.Of("0.weight", [1.0, 2]), NamedArray.Of(name, values)]);
            return _folder[file];
        }

        var first = Save("a.npz", "bias", 1, 2);
        StoredGradients Beside(string name, params double[] values) =>
            StoredGradients.Load([first, Save("b.npz", name, values)], null);
        Refusal.Says(() => Beside("bias", 1, 2, 3), "b.npz: bias is 3");
        Refusal.Says(() => Beside("offset", 1, 2), "must have the same layers");
        Refusal.Says(() => Beside("bias", 1, double.NaN), "b.npz: entry 1 of bias is NaN");
        Refusal.Says(() => Beside("sample_counts", 5), "Did you mean 'sampleCounts'");
        Refusal.Says(() => Aggregate("mean.npy", "a.npz", "a.npz"), "must end in .npz or .mat");
        Refusal.Says(() => Aggregate("mean.mat", "a.npz", "a.npz"), "'0.weight'");
    }

    [Fact]
    public void A_single_number_is_a_layer_only_if_it_clearly_is_one()
    {
        var gradient = NamedArray.Of("grad", [0.01, -0.01], 1, 2);
        string[] paths = [_folder["a.mat"], _folder["a.mat"]];
        ArrayFile.Write(paths[0], [gradient, NamedArray.Of("epoch", 3)]);
        Refusal.Says(() => StoredGradients.Load(paths, null), "a.mat: epoch", "Remove it");
        Assert.Equal(gradient.Values, StoredGradients.Load(paths, "grad").Rows[1]);

        ArrayFile.Write(paths[0], [gradient, NamedArray.Of("b2", 0.02)]);
        Assert.Equal("grad (1 x 2), b2 (1 x 1)", StoredGradients.Load(paths, null).LayerList);
        Assert.Null(StoredGradients.Load(paths, null).DwarfedLayers());

        ArrayFile.Write(paths[0], [gradient, NamedArray.Of("weights", [10.0, 10])]);
        Assert.Contains("weights is up to 60 dB above that of grad", StoredGradients.Load(paths, null).DwarfedLayers());
    }

    [Fact]
    public void Cells_of_one_shape_come_back_as_cells()
    {
        NamedArray[] cells = [NamedArray.Of("W{1}", [1.0, 2, 3, 4], 2, 2), NamedArray.Of("W{2}", [5.0, 6, 7, 8], 2, 2)];
        ArrayFile.Write(_folder["a.mat"], cells);
        Aggregate("mean.mat", "a.mat", "a.mat");
        var mean = Assert.Single(ArrayFile.Read(_folder["mean.mat"]));
        Assert.Equal(("W", 2), (mean.Name, mean.Cells.Length));
        Assert.Equal([5.0, 6, 7, 8], mean.Cells[1].Values.Select(value => Math.Round(value, 9)));
    }

    private StoredGradients Aggregate(string output, params string[] inputs)
    {
        var gradients = StoredGradients.Load(Array.ConvertAll(inputs, name => _folder[name]), null);
        var bench = Bench.Load("lab", ["aggregation.scheme=ideal"]);
        var result = GradientStream.AggregateOnce(
            bench,
            gradients.Rows,
            "",
            null,
            Observer.Silent,
            TestContext.Current.CancellationToken,
            null
        );
        gradients.SaveResult(_folder[output], result, isSimulated: true);
        return gradients;
    }
}
