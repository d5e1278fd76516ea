// Fits a linear model of our own over the simulated air, through an IRS driver of our own.
using IrsFl.Testbed.Experiments;
using OwnDriver;

const int Features = 50;
const int Rounds = 40;
const double LearningRate = 0.5;

var bench = Bench.Load("lab", "nodes.count=4", "aggregation.scheme=all");
using var devices = bench.Connect();
using var board = new RowBoard(new RowBoardStandIn(devices.OpenBoard()).Answer);
using var aggregator = bench.CreateAggregator(devices.OpenRadios(), board);

var random = new Random(1);
double[] Draw() => [.. Enumerable.Range(0, Features).Select(_ => (2 * random.NextDouble()) - 1)];
static double Dot(double[] left, double[] right) => left.Zip(right, (a, b) => a * b).Sum();

var truth = Draw();
double[][][] shards =
[
    .. Enumerable.Range(1, bench.NodeCount).Select(node => Enumerable.Range(0, 100 * node).Select(_ => Draw()).ToArray()),
];
var weights = new double[Features];

double[] Gradient(double[][] samples)
{
    double[] residuals = [.. samples.Select(sample => Dot(sample, weights) - Dot(sample, truth))];
    return
    [
        .. Enumerable
            .Range(0, Features)
            .Select(feature => samples.Zip(residuals, (sample, residual) => sample[feature] * residual).Average()),
    ];
}

for (var round = 1; round <= Rounds; round++)
{
    var result = aggregator.Aggregate([.. shards.Select(Gradient)], [.. shards.Select(shard => (double)shard.Length)]);
    weights = [.. weights.Zip(result.Mean, (weight, slope) => weight - (LearningRate * slope))];
    if (round % 10 == 0)
    {
        var error = weights.Zip(truth, (found, wanted) => Math.Abs(found - wanted)).Max();
        Console.WriteLine(
            FormattableString.Invariant($"round {round}: NMSE {result.NmseDb:F1} dB (simulated), largest weight error {error:F5}")
        );
    }
}
