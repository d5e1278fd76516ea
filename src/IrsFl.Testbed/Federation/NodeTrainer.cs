using System.Numerics.Tensors;
using IrsFl.Testbed.Datasets;
using IrsFl.Testbed.Learning;
using IrsFl.Testbed.Network;
using IrsFl.Testbed.Runs;
using Data = IrsFl.Testbed.Network.Wire.Data;
using Reason = IrsFl.Testbed.Network.Wire.Bye.Types.Reason;

namespace IrsFl.Testbed.Federation;

/// <summary>
/// The built-in trainer as one node. Its model follows from the sum of the means alone, so it joins again by itself whenever the
/// connection is lost.
/// </summary>
internal sealed class NodeTrainer(Dataset data, string joinPath, int index, NodeOptions options, Action<string> note)
{
    public double[] Model { get; private set; } = [];

    /// <summary>On this node's test images.</summary>
    public double Accuracy { get; private set; } = double.NaN;

    public int RoundsDone { get; private set; }

    public bool IsSimulated { get; private set; }

    /// <summary>Returns when the server says that the run is over.</summary>
    public void Run(CancellationToken cancellation) => Node.Explained(index, () => JoinUntilOver(cancellation));

    private bool JoinUntilOver(CancellationToken cancellation)
    {
        var images = new Data
        {
            Name = data.Name,
            IsSynthetic = data.IsSynthetic,
            Fingerprint = DatasetFiles.Fingerprint(data),
        };
        for (var isRejoining = false; ; isRejoining = true)
        {
            NodeSession? session = null;
            try
            {
                using (session = NodeSession.Join(joinPath, index, options, new TrainerEntry(images, isRejoining), cancellation))
                {
                    Train(session, cancellation);
                }
            }
            catch (ConnectionEndedException end) when (end.Reason == Reason.Finished && Model is not [])
            {
                return true;
            }
            catch (ConnectionEndedException end) when (end.Reason == Reason.Failed && session is not null)
            {
                options.Observer.Log.Warning(
                    "Node {Node} has stopped transmitting, and joins again: {Cause:l}",
                    index,
                    end.Message
                );
            }
        }
    }

    // Only the connection's end gets it out.
    private void Train(NodeSession session, CancellationToken cancellation)
    {
        var (settings, training) = (session.Settings, session.Settings.Training);
        var shard = session.TakesShard
            ? Trainer.Deal(settings, data, settings.Nodes.Count)[index]
            : Trainer.Deal(settings, data, 1)[0];
        var which = session.TakesShard ? "its shard of them, since all nodes hold the same" : "all that it holds";
        note(
            Invariant(
                $"Node {index} joined after {session.RoundsDone} rounds. It trains on {shard.Length} images of {data.Name}: {which}."
            )
        );

        var learner = new SoftmaxLearner(data, [shard], training.PixelScale, Environment.ProcessorCount);
        var first = Trainer.FirstModel(settings, learner.ParameterCount);
        if (session.SumOfMeans.Length > 0 && session.SumOfMeans.Length != first.Length)
        {
            throw new InvalidInputException(
                Invariant($"{data.Name}: these images give {first.Length} parameters, and the run has {session.SumOfMeans.Length}.")
            );
        }

        double CatchUp()
        {
            Model = [.. first];
            if (session.SumOfMeans is not [])
            {
                TensorPrimitives.MultiplyAdd(session.SumOfMeans, -training.LearningRate, Model, Model);
            }

            RoundsDone = session.RoundsDone;
            return Accuracy = learner.MeasureAccuracy(Model);
        }

        IsSimulated = session.IsSimulated;
        CatchUp();
        var fedAvg = Trainer.FedAvgOf(settings);
        while (true)
        {
            var round = RoundsDone + 1;
            var isDrawn = fedAvg.DrawNodes(round, settings.Nodes.Count)[index];
            var batches = isDrawn ? fedAvg.DrawBatches(round, index, shard) : [];
            var gradient = learner.ComputeGradients(Model, _ => batches, fedAvg.LearningRate)[0];
            session.Aggregate(gradient, isDrawn ? shard.Length : 0, CatchUp, cancellation);
            options.Observer.Progress("round", RoundsDone, training.Rounds, Invariant($"accuracy {Accuracy:F4}"));
        }
    }
}
